"""Targets, covariates and interval schemes, checked and turned into spells."""
