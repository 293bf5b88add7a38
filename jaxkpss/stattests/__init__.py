"""The fixed-sample tests of KPSS and of Breitung."""
