"""Least squares for a polynomial trend, and the variance ratio of its residuals."""
