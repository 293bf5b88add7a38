"""A simulation as one GPU kernel, and the check that it must pass before it is used."""
