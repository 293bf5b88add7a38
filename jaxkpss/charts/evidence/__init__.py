"""The evidence chart: the log odds of a change of state, from a bank of Kalman filters."""
