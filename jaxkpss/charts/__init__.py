"""What a chart is: its settings, its kernels, its definition and its linear-time engines."""
