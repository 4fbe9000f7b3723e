"""A first model, guessed from the data."""
