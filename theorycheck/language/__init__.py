"""Formulas: from text or Python objects to the graph that all three routes share."""
