"""The times that a series has taken in, in a bounded space.

They are kept as runs (first, last, step), so a regular feed needs one. When there are too many,
the two old ones with the least room between their times are joined into one with the step 0, which
stands for any time in it. So the long silences stay known.
"""

import itertools

Runs = tuple[tuple[int, int, int], ...]

MOST, EXACT = 32, 8  # runs, and the newest of them that are never joined


def holds(runs: Runs, point: int) -> bool:
    for first, last, step in reversed(runs):
        if point >= first:
            return point <= last and not (step and (point - first) % step)
    return False


def added(runs: Runs, point: int) -> Runs:
    """With a point that is later than all of theirs."""
    for first, last, step in runs[-1:]:
        if first == last or point - last == step:
            return (*runs[:-1], (first, point, point - last))
    if len(runs) >= MOST:
        rooms = [max(b[0] - a[1], a[2], b[2]) for a, b in itertools.pairwise(runs[:-EXACT])]
        k = rooms.index(min(rooms))
        runs = (*runs[:k], (runs[k][0], runs[k + 1][1], 0), *runs[k + 2 :])
    return (*runs, (point, point, 0))
