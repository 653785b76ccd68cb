"""Instance, solution, harvest and channel files."""
