"""Null laws and run lengths, from many simulated paths.

experiment.py   what a device runs on one block of paths
calls.py        one call of a device: block after block
devices.py      all the calls, over a `workers.py` of devices and processes
law.py          the counts that come of it
"""
