"""Stata commands and logs, translated into models."""
