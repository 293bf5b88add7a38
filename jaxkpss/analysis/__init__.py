"""Whole series in, results out: `monitor`, `detect`, and what they return."""
