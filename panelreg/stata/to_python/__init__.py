"""Stata's commands and expressions, written as Python."""
