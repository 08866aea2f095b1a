"""Maximum likelihood with absorbed effects: counts, binary outcomes and their kin."""
