"""The energy side in NumPy: the supply's table, the battery, and what follows from them."""
