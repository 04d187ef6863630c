"""Alarm thresholds that adapt to classes of unequal size, after A. Steland (arXiv:2510.08035).

`fit` works on data. `levels`, `power`, `ceilings` and `optimal` are plain functions of the class shares.
"""

from theorycheck.thresholds.fitting import fit
from theorycheck.thresholds.optimality import ceilings, optimal, power
from theorycheck.thresholds.result import Thresholds
from theorycheck.thresholds.rules import levels

__all__ = ["Thresholds", "ceilings", "fit", "levels", "optimal", "power"]
