"""`estimate` and `bootstrap`: a functional on data."""
