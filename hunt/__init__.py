"""Draws cases that nobody wrote, and holds theorycheck's answers against oracles that share nothing with it."""
