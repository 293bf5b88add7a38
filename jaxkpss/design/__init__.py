"""Calibration, evaluation and tuning."""
