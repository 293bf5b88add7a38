"""Arrays, checks, progress, devices and hints to the compiler. No statistics."""
