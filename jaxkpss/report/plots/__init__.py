"""Plots of results and of timelines. `figures.py` has what all plots share."""
