"""The calls in which the solvers and their judge meet."""
