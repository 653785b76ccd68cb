"""Monte Carlo sweeps, the figures of the paper and its claims."""
