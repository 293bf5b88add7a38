"""A series' states in hindsight: a product partition model (Barry and Hartigan 1992).

The series is cut into segments, each with a model of its own, and a forward-backward pass sums
over the ways to cut it. `docs/hindsight.md` has the method.

    models.py       the segments' models, and their priors
    steps.py        the steps' weights
    events.py       spikes and jumps
    sums.py         the running sums from which any segment's regression follows
    segments.py     a segment's marginal likelihood under each state
    partitions.py   the sum over partitions, and where to put the candidate cuts
    posterior.py    all of that, for a series or a relation
    history.py      the same for many series, with their spikes and jumps
    stretches.py    from the probabilities at each time to stretches in one state
    table.py        the p-value of the log odds
"""
