"""Seasons, which make a random walk look stationary.

patterns.py  the pattern of a season whose period is known, fixed or changing
spectrum.py  whether the spectrum has a line
months.py    peaks on a day of the month
search.py    from such lines to the seasons that explain them
cycles.py    daily, weekly and given cycles as regressors, for a fit that is kept up as data arrive
"""
