"""Write formulas as a paper does: names, Unicode and LaTeX, and the same formulas as claims."""
