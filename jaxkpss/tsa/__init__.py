"""The toolbox of time series analysis: arrays in, arrays out. Positions count from 0.

    lags.py            lagged values
    trend.py           polynomials in time
    autoregression.py  least squares with a choice of order, roots, and long-run variances
    half_life.py       the speed of mean reversion
    cointegration.py   long-run slopes
    local_level.py     a random walk plus autoregressive noise
    differences.py     Δy without its trend, season and regressors
    volatility.py      a variance that changes with time
    outliers.py        additive outliers, spikes and jumps
    constant.py        stretches that do not vary, and series that seldom move
    missing.py         bridging rows that are missing
    dating.py          the date of a change
    seasons/           finding and removing them

These take a whole series. What a chart does as the data arrive is part of its definition, and stays
with it: see `engine/seasonal.py`, `charts/evidence/outliers.py` and `charts/baseline/fit.py`.
"""
