"""The window chart."""
