"""The closed-form dual solver, and the subgradient method of the paper."""
