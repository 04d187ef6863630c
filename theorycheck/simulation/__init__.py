"""`verify`: the limit theorem, against Monte Carlo and the bootstrap."""
