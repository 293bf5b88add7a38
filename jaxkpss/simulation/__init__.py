"""Many paths: blocks, devices, checkpoints and the laws that come out."""
