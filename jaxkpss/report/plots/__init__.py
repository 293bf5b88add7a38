"""The plots. `figures.py` has what all plots share."""
