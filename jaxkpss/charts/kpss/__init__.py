"""The paper's KPSS control chart. Read `definition.py` first: it has U_t as the paper writes it.

`recursion.py` computes the same in O(1) a step, `blocks.py` for whole series, and `stride.py` for
simulations. `limit.py` has the process to which it converges.
"""
