"""Choosing a chart: calibration, evaluation, tuning and the study of the paper."""
