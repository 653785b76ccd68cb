"""The supply: at a price of a stored joule, which sources serve the load? (25) to (27)."""
