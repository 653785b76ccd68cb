"""A bound on every causal policy: "The causal bound" in docs/derivation.md.

`reward` and `prices` are the bound itself, in plain NumPy. `guide` lends them a value function,
which can only make it tighter or looser. `bound`, `scoring` and `luck` are the statistics.
"""
