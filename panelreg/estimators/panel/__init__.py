"""Least squares on transformed panels: random effects, between and first differences."""
