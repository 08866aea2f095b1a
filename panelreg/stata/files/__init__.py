"""The files that a script reads and writes."""
