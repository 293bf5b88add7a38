"""What is fed to a chart: random draws, step models, changes and the limit processes."""
