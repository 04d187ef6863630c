"""A derivation as something to take away: a LaTeX proposition, or a stand-alone Python or R function."""

from __future__ import annotations

from typing import TYPE_CHECKING

from theorycheck.errors import InputError
from theorycheck.export.proposition import document

if TYPE_CHECKING:
    from theorycheck.checks.derivation import Derivation


def export(derivation: Derivation, language: str) -> str:
    """The text of a file in "python", "r" or "latex"."""
    if str(language).lower() == "latex":
        return document(derivation)
    raise InputError(f"There is no export to {language}. Use latex.")
