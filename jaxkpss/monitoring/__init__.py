"""Using a chart: results, streams, summaries and plots."""
