"""The checked arguments of a fit, and the sample that they choose."""
