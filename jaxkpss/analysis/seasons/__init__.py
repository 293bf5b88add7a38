"""Seasons, which make a walk look as if it reverted.

lines.py     whether the spectrum has a line
patterns.py  the pattern of a given season, fixed or wandering
search.py    from lines to the seasons that explain them
"""
