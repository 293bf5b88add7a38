"""Summaries and plots, made from records. Nothing here simulates."""
