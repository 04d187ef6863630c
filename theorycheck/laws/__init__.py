"""Laws: the distributions under which a functional is evaluated and simulated."""

from theorycheck.laws.law import Definition, Draw, Law
from theorycheck.laws.reading import read_law

__all__ = ["Definition", "Draw", "Law", "read_law"]
