"""Draws, step models, changes and scenarios."""
