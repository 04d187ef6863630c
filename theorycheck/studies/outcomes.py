"""What running a study gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from theorycheck.results import Result, Verdict, jsonable

if TYPE_CHECKING:
    from theorycheck.report.blocks import Block
    from theorycheck.report.canvas import Picture


@dataclass(frozen=True)
class Finding:
    """The verdict on one part of a claim. `method` says what decided it, and `command` repeats it on its own."""

    kind: str
    subject: str
    verdict: Verdict
    method: str
    evidence: str
    cause: str | None = None
    counterexample: Mapping[str, Any] | None = None
    diagnosis: str | None = None
    command: str | None = None
    result: Any = field(default=None, repr=False)


@dataclass(frozen=True, repr=False, eq=False)
class ClaimResult(Result):
    """`error` says why a part could not be run; then `as_expected` is false, whatever was expected.

    `explanation`, `counterexample` and `result`, the engine's own, are those of the part that decided the verdict.
    """

    id: str
    statement: str
    source: str
    verdict: Verdict
    cause: str | None
    expected: Verdict
    expected_cause: str | None
    as_expected: bool
    explanation: str
    counterexample: Mapping[str, Any] | None
    error: str | None
    findings: tuple[Finding, ...]
    seed: int
    command: str
    result: Any = field(default=None, repr=False)

    def outline(self, full: bool = False) -> list[Block]:
        from theorycheck.studies import display  # On use, so that studies are listed quickly.

        return display.claim(self, full)

    def pictures(self) -> list[Picture]:
        return self.result.pictures() if isinstance(self.result, Result) else []


@dataclass(frozen=True)
class Unchecked:
    """A statement that is not numerical."""

    statement: str
    source: str
    reason: str


@dataclass(frozen=True)
class Derived:
    """`result` is a `Derivation`, or for a matrix function its Jacobian as text and LaTeX."""

    title: str
    formula: str
    result: Any


@dataclass(frozen=True)
class Tabulated:
    title: str
    headers: tuple[str, ...]
    rows: tuple[tuple[Any, ...], ...]


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult(Result):
    """`partial` says that Ctrl-C cut the run short. `errors` names the derivations and tables that failed."""

    name: str
    title: str
    source: str
    claims: dict[str, ClaimResult]
    not_checked: dict[str, Unchecked]
    derivations: dict[str, Derived]
    tables: dict[str, Tabulated]
    errors: dict[str, str]
    partial: bool
    seed: int
    command: str

    def outline(self, full: bool = False) -> list[Block]:
        from theorycheck.studies import display

        return display.study(self, full)

    def pictures(self) -> list[Picture]:
        from theorycheck.studies import plots

        return list(plots.study(self))

    @property
    def surprises(self) -> list[ClaimResult]:
        return [claim for claim in self.claims.values() if not claim.as_expected]

    @property
    def status(self) -> int:
        """0 when all went as expected, 1 when a claim was decided otherwise, 3 when something is only undecided."""
        if any(claim.verdict != "inconclusive" for claim in self.surprises):
            return 1
        return 3 if self.surprises or self.errors or self.partial else 0

    def to_dict(self) -> dict[str, Any]:
        return {
            "as_expected": self.status == 0,
            "surprises": jsonable([c.id for c in self.surprises]),
        } | super().to_dict()
