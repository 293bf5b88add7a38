"""The method of `detect`: a product partition model (Barry and Hartigan 1992).

A series is cut into segments, each with a model of its own, and a forward-backward pass sums over
the ways to cut it. `docs/hindsight.md` has the method. Read the first two files first.

    model.py       a segment's model, and the priors
    reference.py   the exact posterior over all cuts: slow and plain. The tests hold the rest to it
    regression.py  the running sums from which any segment's regression follows
    likelihood.py  a segment's marginal likelihood under each state
    partitions.py  the sum over partitions, given the candidate cuts
    search.py      where to put those
    posterior.py   all of that, for a series or a relation
    p_values.py    the p-value of the log odds
    stretches.py   from the probabilities at each time to stretches in one state
    shifts.py      one stationary process with shifts, by partitioning.py and criteria.py
    selection.py   that model against the posterior's states
    history.py     both, for many series, with their outliers and jumps
    fits.py        a stretch's level, trend, slopes and half-life
    parts.py       the stretches, cut at their shifts, with their dates and fits
    episode.py     such a part as the user gets it
"""
