"""The checks of `audit`: a file for each question."""
