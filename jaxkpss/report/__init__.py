"""All summaries, plots and pages. They read plain values, and estimate or simulate nothing."""
