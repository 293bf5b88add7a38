"""Prepare, step, score and stop: one pipeline for batches, streams and simulations."""
