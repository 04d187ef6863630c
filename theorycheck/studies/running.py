"""`run`: every claim of a study, whatever becomes of the others."""

from __future__ import annotations

import fnmatch
import os
from collections.abc import Callable, Sequence
from typing import Any

from theorycheck.commands import command
from theorycheck.errors import InputError
from theorycheck.studies.kinds import Context, Progress, failure
from theorycheck.studies.loading import load
from theorycheck.studies.outcomes import ClaimResult, Derived, StudyResult, Tabulated
from theorycheck.studies.study import Claim, Study, Tabulation


def _chosen(study: Study, patterns: Sequence[str] | None) -> list[Claim]:
    if patterns is None:
        if not study.claims:
            raise InputError("The study has no claims. Add one with study.claim(…).")
        return list(study)
    ids = {id for pattern in patterns for id in fnmatch.filter(study.claims, pattern) or [study[pattern].id]}
    return [claim for claim in study if claim.id in ids]


def _tabulated(table: Tabulation, results: dict[str, ClaimResult]) -> Tabulated:
    headers, *rows = table.build(*(results[id] for id in table.claims))
    if any(len(row) != len(headers) for row in rows):
        raise InputError("Each row of a table needs as many cells as the first, which holds the headers.")
    return Tabulated(table.title, tuple(map(str, headers)), tuple(map(tuple, rows)))


def run(
    study: Study | str | os.PathLike[str],
    *,
    claims: str | Sequence[str] | None = None,
    derivations: bool | None = None,
    rng: Any = 0,
    progress: Progress | None = None,
) -> StudyResult:
    """Check the claims of a study. After Ctrl-C the result holds those done so far, and is marked partial.

    Parameters
    ----------
    study : Study, str or path
        A study, the name of one that ships with theorycheck, or a Python file that makes one.
    claims : str or sequence of str, optional
        The ids to run; * matches any text. By default all.
    derivations : bool, optional
        Whether to make the study's derivations. By default they are made unless claims are picked.
    rng : int or numpy.random.Generator
        Each claim starts from this seed, so it gets the same verdict alone as among the others.
    progress : callable, optional
        As in `theorycheck.estimate`.

    Returns
    -------
    StudyResult
        The result of each of the `claims`, and the `surprises` among them.

    Examples
    --------
    >>> from theorycheck.studies import Variance
    >>> study = Study("The mean")
    >>> _ = study.claim("mean", "The mean has variance σ².", Variance("mean(X)", "var(X)"))
    >>> run(study).surprises
    []
    """
    return examined(study, claims, derivations, rng, progress, keeps_results=True)


def examined(
    study: Any, claims: Any, derivations: bool | None, rng: Any, progress: Progress | None, keeps_results: bool
) -> StudyResult:
    from theorycheck.sampling.execution import seed_from

    seed, name = seed_from(rng), None if isinstance(study, Study) else str(study)
    loaded = study if isinstance(study, Study) else load(study)
    patterns = [claims] if isinstance(claims, str) else claims
    chosen = _chosen(loaded, patterns)
    results: dict[str, ClaimResult] = {}
    derived: dict[str, Derived] = {}
    tables: dict[str, Tabulated] = {}
    errors: dict[str, str] = {}

    def make(into: dict[str, Any], what: str, id: str, work: Callable[..., Any], *arguments: Any) -> None:
        try:
            into[id] = work(*arguments)
        except (Exception, SystemExit) as error:
            errors[f"{what} {id}"] = failure(error)

    def announce(label: str, *counts: int) -> None:
        if progress:
            progress(f"{current}: {label}" if label else current, len(results), len(chosen))

    partial = False
    try:
        for claim in chosen:
            current = claim.id
            announce("")
            results[claim.id] = claim.examine(Context(seed, announce, loaded.shared, keeps_results), name)
        for current, table in loaded.tables.items():
            if patterns is None or (table.claims and set(table.claims) <= results.keys()):
                announce("table")
                make(tables, "table", current, _tabulated, table, results)
        for current, wanted in loaded.derivations.items():
            if derivations or (derivations is None and patterns is None):
                announce("deriving")
                make(derived, "derivation", current, wanted.derive)
    except KeyboardInterrupt:
        partial = True
    again = command("run", name, claim=patterns and list(patterns) or None, seed=seed or None) if name else ""
    unchecked = dict(loaded.unchecked) if patterns is None else {}
    return StudyResult(
        name or loaded.title,
        loaded.title,
        loaded.source,
        results,
        unchecked,
        derived,
        tables,
        errors,
        partial,
        seed,
        again,
    )
