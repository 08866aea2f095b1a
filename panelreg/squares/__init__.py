"""Least squares that the families of estimators share."""
