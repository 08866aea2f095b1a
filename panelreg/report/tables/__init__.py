"""What a table says; `formats` writes it."""
