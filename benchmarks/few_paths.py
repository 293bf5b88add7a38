"""The command line, with the counts of paths that no flag sets cut to the fewest that work.

More paths only run the same programs more often. This lets `sweep.py` reach the longest horizon
with every command, which would otherwise take days.
"""

from jaxkpss.cli import main
from jaxkpss.design import calibrate, tune
from jaxkpss.simulation import ranking

if __name__ == "__main__":
    calibrate.default_paths, calibrate.GROWTH = lambda alpha: 100, 1
    ranking.MAX_PATHS, tune.JUDGING_PATHS, tune.CURVE = 48, 32, 2
    main()
