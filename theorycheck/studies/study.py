"""A study, and the claims in it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

from theorycheck.commands import command
from theorycheck.errors import InputError, suggestion
from theorycheck.results import Verdict, overall
from theorycheck.studies.kinds import Context, Kind, failure
from theorycheck.studies.outcomes import ClaimResult, Derived, Finding, Unchecked

Rows = Sequence[Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Claim:
    """A statement that holds if all its parts do."""

    id: str
    statement: str
    parts: tuple[Kind, ...]
    source: str
    expect: Verdict
    cause: str | None
    shared: dict[Any, Any] = field(repr=False)

    def __str__(self) -> str:
        return self.id

    def examine(self, context: Context, study: str | None = None) -> ClaimResult:
        findings: list[Finding] = []
        errors = []
        for part in self.parts:
            try:
                findings.append(part.examine(context))
            except (Exception, SystemExit) as error:
                errors.append(failure(error))
                findings.append(part.found("inconclusive", "not run", f"This could not be run. {errors[-1]}"))
        verdict = "inconclusive" if errors else overall(finding.verdict for finding in findings)
        deciding = next(f for f in findings if (f.method == "not run" if errors else f.verdict == verdict))
        causes = {finding.cause for finding in findings if finding.verdict == verdict}
        as_expected = not errors and verdict == self.expect and (self.cause is None or causes == {self.cause})
        again = command("run", study, claim=self.id, seed=context.seed or None) if study else deciding.command or ""
        return ClaimResult(
            self.id, self.statement, self.source, verdict, deciding.cause, self.expect, self.cause, as_expected,
            deciding.evidence, deciding.counterexample, errors[0] if errors else None, tuple(findings), context.seed,
            again, deciding.result,
        )  # fmt: skip

    def run(self, rng: Any = 0) -> ClaimResult:
        from theorycheck.sampling.execution import seed_from

        return self.examine(Context(seed_from(rng), shared=self.shared))

    def require(self, rng: Any = 0) -> ClaimResult:
        """Raise AssertionError, with the evidence, unless the claim gets the verdict expected."""
        __tracebackhide__ = True
        result = self.run(rng)
        if not result.as_expected:
            raise AssertionError(f"{self.id} was expected to be {self.expect}.\n{result!r}")
        return result


@dataclass(frozen=True)
class Wanted:
    """A derivation that the study offers."""

    title: str
    formula: str
    matrix: bool
    parameters: Mapping[str, Any] | None = None

    def derive(self) -> Derived:
        from theorycheck.exact.derivation import derive
        from theorycheck.symbolic.matrix_rules import differential, written

        if self.matrix:
            return Derived(self.title, self.formula, written(differential(self.formula)))
        result = derive(self.formula, parameters=self.parameters)
        # The formulas are worked out on first use, and a failure belongs here, not in the report.
        result.to_dict()
        return Derived(self.title, result.formula, result)


@dataclass(frozen=True)
class Tabulation:
    title: str
    build: Callable[..., Rows]
    claims: tuple[str, ...]


class Study:
    """The claims of a paper. Iterating gives the claims, which is what `pytest.mark.parametrize` needs.

    Examples
    --------
    >>> from theorycheck.studies import Variance
    >>> study = Study("The mean")
    >>> study.claim("mean", "The mean has variance σ².", Variance("mean(X)", "var(X)")).require().verdict
    'confirmed'
    """

    def __init__(self, title: str, source: str = "") -> None:
        self.title, self.source = str(title), str(source)
        self.claims: dict[str, Claim] = {}
        self.unchecked: dict[str, Unchecked] = {}
        self.derivations: dict[str, Wanted] = {}
        self.tables: dict[str, Tabulation] = {}
        self.shared: dict[Any, Any] = {}

    def __iter__(self) -> Iterator[Claim]:
        return iter(self.claims.values())

    def __len__(self) -> int:
        return len(self.claims)

    def __getitem__(self, id: str) -> Claim:
        if id not in self.claims:
            raise InputError(f"The study has no claim {id}.{suggestion(str(id), self.claims)}")
        return self.claims[id]

    def claim(
        self,
        id: str,
        statement: str,
        *parts: Kind,
        source: str = "",
        expect: Verdict = "confirmed",
        cause: str | None = None,
    ) -> Claim:
        """Add a claim. It is confirmed if every part is, and refuted if one is. `cause` goes with "non-regular"."""
        _require_new(id, {**self.claims, **self.unchecked})
        if not isinstance(statement, str) or not parts or not all(isinstance(part, Kind) for part in parts):
            raise InputError(
                f"The claim {id} needs a statement in words and then something to check, as in "
                'study.claim("mean", "The mean has variance σ².", Variance("mean(X)", "var(X)")). '
                "For a statement that is not numerical, use study.not_checked."
            )
        if expect not in get_args(Verdict):
            raise InputError(f"The claim {id} expects {expect!r}. Use one of {', '.join(get_args(Verdict))}.")
        if cause is not None and expect != "non-regular":
            raise InputError(f'The claim {id} gives a cause, which goes with expect="non-regular".')
        self.claims[id] = Claim(id, statement, parts, str(source), expect, cause, self.shared)
        return self.claims[id]

    def not_checked(self, id: str, statement: str, *, source: str = "", reason: str = "It is not numerical.") -> None:
        _require_new(id, {**self.claims, **self.unchecked})
        self.unchecked[id] = Unchecked(str(statement), str(source), str(reason))

    def derivation(self, id: str, title: str, formula: Any, *, parameters: Mapping[str, Any] | None = None) -> None:
        """Derive a functional in symbols, for readers to see and export."""
        _require_new(id, self.derivations)
        self.derivations[id] = Wanted(str(title), formula, False, parameters)

    def differential(self, id: str, title: str, function: str) -> None:
        """Derive the Jacobian of nested `sqrtm` and `inv`, for a matrix of any size."""
        _require_new(id, self.derivations)
        self.derivations[id] = Wanted(str(title), function, True)

    def table(self, id: str, title: str, build: Callable[..., Rows], *, claims: Sequence[str] = ()) -> None:
        """Add a table. `build` is called with the results of the `claims` named, and gives rows, headers first."""
        _require_new(id, self.tables)
        named = (claims,) if isinstance(claims, str) else claims
        self.tables[id] = Tabulation(str(title), build, tuple(self[name].id for name in named))


def _require_new(id: str, taken: Mapping[str, Any]) -> None:
    # An id is also a file name, a JSON key and a word in a command.
    if not isinstance(id, str) or not re.fullmatch(r"\w[\w-]{0,99}", id):
        raise InputError(f"An id is made of letters, digits, - and _, such as theorem-2, but this is {id!r}.")
    if id in taken:
        raise InputError(f"The id {id} is used twice. Give each its own.")
