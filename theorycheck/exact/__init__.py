"""`derive`: a functional's formulas, and their numbers under a law, checked by autodiff."""
