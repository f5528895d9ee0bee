"""The solver, penalties, covariances, exposure and curves: arrays in, frozen results out."""
