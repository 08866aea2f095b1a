"""Diagnostics of staggered designs."""
