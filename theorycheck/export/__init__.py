"""A derivation as something to take away: a LaTeX proposition, or a stand-alone Python or R function."""

from __future__ import annotations

from theorycheck.errors import InputError
from theorycheck.export.dialects import DIALECTS
from theorycheck.export.program import program
from theorycheck.export.proposition import document
from theorycheck.export.theorem import Theorem

__all__ = ["Theorem", "export"]


def export(theorem: Theorem, language: str) -> str:
    """The text of a file in "python", "r" or "latex"."""
    chosen = str(language).lower()
    if chosen == "latex":
        return document(theorem)
    if chosen not in DIALECTS:
        raise InputError(f"There is no export to {language}. Use python, r or latex.")
    return program(theorem, DIALECTS[chosen])
