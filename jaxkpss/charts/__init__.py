"""The control charts. `base.py` says what every chart has, and each folder holds one of them.

The paper's statistic U_t is defined in `kpss/definition.py`.
"""
