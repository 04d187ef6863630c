"""What is shown of a checked claim."""

from __future__ import annotations

from typing import TYPE_CHECKING

from theorycheck.exact.display import assumed, banner, formulas, subject
from theorycheck.report.blocks import (
    Block,
    Caution,
    Facts,
    Heading,
    Paragraph,
    Table,
    figure,
)

if TYPE_CHECKING:
    from theorycheck.claims.checking import ClaimCheck


def _basis(result: ClaimCheck) -> str | None:
    """Which kind of "confirmed" it is."""
    if result.verdict != "confirmed":
        return None
    return "by algebra" if result.symbolic else "on the cases tried" if len(result.trials) > 1 else "numerically"


def outline(result: ClaimCheck, full: bool) -> list[Block]:
    blocks: list[Block] = [
        banner(result.verdict, result.cause or _basis(result), result.explanation),
        subject(result.formula, None, ("Claim", f"{result.kind} = {result.claim}"), *assumed(result.assumed)),
    ]
    blocks += map(Caution, result.warnings)
    if (example := result.counterexample) is not None:
        pairs = [("Law", example.law), ("Parameters", ", ".join(f"{k} = {v}" for k, v in example.parameters.items()))]
        pairs += [("Entry", example.entry * (example.entry != "T"))]
        pairs += [("Point", ", ".join(f"{name} = {value:.12g}" for name, value in (example.point or {}).items()))]
        automatic = "" if example.autodiff is None else f" (autodiff: {figure(example.autodiff, 8)})"
        pairs += [
            ("Claimed", figure(example.claimed, 8)),
            ("True", figure(example.true, 8) + automatic),
            ("Reproduce", example.command),
        ]
        blocks += [
            Heading("Diagnosis"),
            Paragraph((f"{(result.diagnosis or '')[:1].upper()}{(result.diagnosis or '')[1:]}.",)),
        ]
        blocks += [Heading("Counterexample"), Facts([pair for pair in pairs if pair[1]], ("Law", "Reproduce"))]
    if result.verdict != "confirmed" or full:
        blocks += formulas(result.derivation, full)
        blocks.append(Facts([("As a claim", result.correct)], ("As a claim",)))
    else:
        blocks += map(Caution, result.derivation.warnings)
    if full or (result.verdict != "refuted" and len(result.trials) > 1):
        rows = [
            [trial.law + "".join(f"; {k} = {v}" for k, v in trial.parameters.items()),
             "outside the domain" if trial.verdict == "non-regular" else trial.verdict, figure(trial.difference, 1)]
            for trial in result.trials
        ]  # fmt: skip
        blocks += [Heading("Laws tried"), Table(("law", "verdict", "difference"), rows, 2)]
    return blocks
