"""The release. A new one outdates the cache of calibrations."""

__version__ = "0.4.0"
