"""Arrays, checks, errors, progress and compilation. No statistics."""
