"""The symbolic route: derivative rules, the formulas they give, and those formulas' values under a law."""
