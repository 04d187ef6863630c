"""Designs: how the rows of a sample depend on one another.

An influence function belongs to the functional alone. A design says how its values add up to a variance, how a sample
is drawn, and how it is resampled.
"""

from theorycheck.designs.independent import UNIT, WEIGHT, Design, Stratified

__all__ = ["UNIT", "WEIGHT", "Design", "Stratified"]
