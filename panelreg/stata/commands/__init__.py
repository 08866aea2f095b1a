"""The commands that neither estimate nor change the table: housekeeping, tests and tables."""
