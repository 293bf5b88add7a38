"""Keeps compiled programs from using up the memory mappings that Linux allows a process.

A program holds some hundreds, JAX keeps thousands of programs, and the usual limit is 65,530. A
process that reaches it ends in a segmentation fault.
"""

import gc
import time
from pathlib import Path

import jax

IN_USE = Path("/proc/self/maps")
ALLOWED = Path("/proc/sys/vm/max_map_count")
SECONDS = 2.0  # between counts; no compiler makes more than a few thousand mappings in that time

_due = 0.0


def make_room() -> None:
    """Once half are in use, JAX forgets its programs. It compiles those that are called again."""
    global _due
    if time.monotonic() < _due or not ALLOWED.exists():
        return
    _due = time.monotonic() + SECONDS
    if 2 * IN_USE.read_bytes().count(b"\n") > int(ALLOWED.read_text()):
        jax.clear_caches()
        gc.collect()
