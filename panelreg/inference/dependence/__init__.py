"""How errors move together across units and over time."""
