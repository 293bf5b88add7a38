"""From observations to signals, for any chart.

    prepare.py      increments, scaled and seasonally adjusted
    run.py          the chart's scores; `width.py` says how many series go together
    ranks.py        one charted value from several scores
    stop.py         its extreme, and its first signal

`statistic.py` takes whole series through them, and `sequential.py` one time after another.
"""
