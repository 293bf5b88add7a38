"""The window chart. `definition.py` has its statistic; the other files compute it faster."""
