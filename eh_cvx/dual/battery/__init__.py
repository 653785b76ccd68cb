"""The battery: how does the price of a stored joule move from epoch to epoch? C1 and C2."""
