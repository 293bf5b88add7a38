"""The evidence chart: Shiryaev's odds of a change, from a bank of Kalman filters.

Read `models.py`, and then `reference.py`, which is the method of `docs/evidence.md` as a plain
loop. `bank.py` is the same step, for many series at once.
"""
