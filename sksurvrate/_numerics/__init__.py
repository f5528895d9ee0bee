"""Likelihoods, the solver and curves: arrays in, frozen results out, on numpy and scipy."""
