"""Means of separate regressions: Fama–MacBeth, mean group and common correlated effects."""
