"""Grouped fixed effects (Bonhomme and Manresa 2015): the data sort units into groups."""
