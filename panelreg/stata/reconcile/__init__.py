"""Finding the convention behind figures printed elsewhere."""
