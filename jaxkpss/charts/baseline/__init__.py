"""The baseline chart: has a series left the behaviour of its first observations?

Read `model.py`, then `fit.py` and `band.py` for what is learnt, and
`scores.py` for what is charted.
"""
