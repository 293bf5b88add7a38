"""The protocol of a chart (`base.py`), and the charts that follow it."""
