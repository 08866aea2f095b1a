"""How often `audit` lets a result survive when the truth is known."""
