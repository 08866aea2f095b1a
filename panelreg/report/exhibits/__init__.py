"""Tables and figures of the data themselves."""
