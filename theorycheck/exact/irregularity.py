"""An assumption of the derivation that fails under a law."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

# In place of a cause, when an assumption could be neither confirmed nor shown to fail.
UNDECIDED = "undecided"


@dataclass(frozen=True)
class Irregularity:
    """`entry` is the position of the entry at fault. `directional` is its one-sided derivative, if it has one."""

    cause: str
    explanation: str
    entry: int = 0
    directional: sp.Expr | None = None
    # Every part is regular, and only the influence function vanishes.
    degenerate: bool = False


# Each is a cause and its explanation.
Findings = Iterator[tuple[str, str]]
