"""The judge: feasibility, repair and the duality bound, in plain NumPy."""
