"""One observation at a time: streams, fleets, `watch`, and their stored state."""
