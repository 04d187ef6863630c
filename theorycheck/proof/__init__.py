"""Prove that two formulas are equal, by bringing their difference to a normal form in which it is 0."""
