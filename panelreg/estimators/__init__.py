"""The estimators: what they are given and return, their table, and a folder for each family."""
