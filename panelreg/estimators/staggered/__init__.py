"""Difference-in-differences where units adopt a treatment in different periods."""
