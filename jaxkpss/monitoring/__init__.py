"""From data to results: series, panels and streams."""
