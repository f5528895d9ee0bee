"""The marginal likelihood of nested frailties, its maximization, and its curves."""
