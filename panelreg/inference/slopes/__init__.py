"""Whether slopes differ: between units, between groups, or between estimators."""
