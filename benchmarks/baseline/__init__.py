"""The baseline chart: its shipped table, and how it does."""
