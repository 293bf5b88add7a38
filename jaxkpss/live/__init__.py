"""Monitoring as the data arrive.

online.py, stream.py    one time after another, as pure functions and in a plain loop
fleet.py                many series, each at its own pace; `track.py` is where one stands
  intake.py             whether a row is taken in, by `seen.py`, `ledger.py` and `pace.py`
  follower.py           what then happens to it: `moves.py`, `steady.py`, and the chart
  silence.py            which series are stale
watcher.py              a fleet fed from a file or a pipe, with its state on disk
"""
