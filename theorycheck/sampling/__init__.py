"""The sampling route: a graph's value on a batch of weighted samples, for Monte Carlo and the bootstrap."""
