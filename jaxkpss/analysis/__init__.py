"""Whole series in, results out: `read`, `monitor` and `detect`.

dataset.py      `read`
series.py       a column of a table, trimmed, checked and filled
for_charts.py   that as a chart takes it
runner.py       a job for each series of a panel
outcome.py      what all results have, for one series and for many
monitor.py      `monitor`, with result.py and diagnostics.py
detect.py       `detect`, with timeline.py, episodes.py and signals.py
"""
