"""`check`: someone's claimed influence function or asymptotic variance, against the derived one and autodiff."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from theorycheck.claims import diagnosis, display, kernels, plots, special_laws, ties
from theorycheck.claims.comparison import Comparison, Trial
from theorycheck.claims.search import Question, Search
from theorycheck.claims.ties import Outcome
from theorycheck.commands import command
from theorycheck.errors import InputError
from theorycheck.exact import curve_grids
from theorycheck.exact.curves import formulas_of
from theorycheck.exact.derivation import Derivation, derivation_of, unchecked
from theorycheck.exact.guesses import PARAMETER_SETS
from theorycheck.exact.indexed import within_reach
from theorycheck.exact.printed import correct_claim
from theorycheck.exact.problem import point, pose
from theorycheck.language import abstract, graph, lags, spelling
from theorycheck.language.arithmetic import Array
from theorycheck.language.curves import grid_from
from theorycheck.language.formula import Parameters, parameters_from
from theorycheck.laws import Law
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import Result, Verdict
from theorycheck.sampling.execution import Progress, seed_from

_BY_ALGEBRA = " The difference also vanishes symbolically."


@dataclass(frozen=True)
class Counterexample:
    """`point` and `autodiff` belong to a claimed influence function. `command` reproduces the refutation."""

    law: str
    parameters: dict[str, Any]
    entry: str
    point: dict[str, float] | None
    claimed: float
    true: float
    autodiff: float | None
    command: str


@dataclass(frozen=True)
class Curves:
    """The claimed and the true influence function at points of the law, for plotting."""

    points: dict[str, Array]
    claimed: Array
    true: Array


@dataclass(frozen=True, repr=False, eq=False)
class ClaimCheck(Result):
    """`symbolic` says that the difference also vanishes by algebra. `correct` is the right formula, as a claim.

    `ties` says whether a general claim also "holds" under laws with atoms, "fails" there, or was "not tried";
    `tie_counterexample` is where it fails. `derivation` holds the right formulas, under the law of the counterexample
    or of the first trial.
    """

    formula: str
    kind: str
    claim: str
    verdict: Verdict
    cause: str | None
    explanation: str
    symbolic: bool
    counterexample: Counterexample | None
    diagnosis: str | None
    correct: str
    trials: tuple[Trial, ...]
    seed: int
    command: str
    derivation: Derivation = field(repr=False)
    curves: Curves | None = field(repr=False)
    ties: Outcome = "not tried"
    tie_counterexample: Counterexample | None = None
    warnings: tuple[str, ...] = ()

    def outline(self, full: bool = False) -> list[Block]:
        return display.outline(self, full)

    def pictures(self) -> list[Picture]:
        return [*plots.claim(self), *self.derivation.pictures()]


def _in_words(parameters: Mapping[str, Any], functions: Mapping[str, str]) -> dict[str, Any]:
    """With each abstract function's stand-in written out, in place of its number."""
    numbers = {name: value for name, value in parameters.items() if not abstract.is_function(name)}
    return numbers | {head: body for head, _, body in (text.partition(" = ") for text in functions.values())}


def _counterexample(case: Comparison, question: Question, claim: str, at: Mapping[str, Any] | None) -> Counterexample:
    weights = case.formula.weights and case.formula.weights.name
    (i, j), labels, law = case.cells[case.worst], case.formula.labels, str(case.law)
    entry = labels[i] if i == j else f"{labels[i]}, {labels[j]}"
    where = automatic = None
    if case.kind == "variance":
        claimed, true = case.calculation.fine.value(case.claimed[case.worst]), float(case.calculation.covariance[i, j])
    else:
        chosen = {} if at is None else point(at, case.law, case.variables)
        if (
            not chosen
            or not abs(np.subtract(*case.values_at(chosen))) > (case.trial.tolerance or 0) * case.calculation.sd[i]
        ):
            chosen = case.telling_point()
        claimed, true = case.values_at(chosen)
        where = {lags.typed(variable.name): value for variable, value in chosen.items()}
        automatic = (
            None
            if case.law.is_stand_in or within_reach(case.calculation)
            else float(case.calculation.autodiff_at(chosen)[i])
        )
    # The law is echoed with its parameters filled in, so only those that the formulas mention are still needed.
    problem, _, _ = replace(question, source=case.formula.text, claim=claim, parameters=case.parameters).posed(law)
    needed = {name: value for name, value in case.parameters.items() if name in problem.setting.used}
    over = (
        question.grid
        and f"{question.grid.name}={','.join(map(str, dict.fromkeys(question.points[k] for k in (i, j))))}"
    )
    text, functions = case.formula.text, spelling.stand_ins(case.parameters, question.as_typed(law)[0].formula.outputs)
    for word, definition in functions.items():
        text = re.sub(rf"\b{re.escape(word)}\s*=\s*function\([^)]*\)", definition, text)
    if question.grid and case.flat:
        over = question.grid.text  # On its own, such a point would be non-regular.
    again = command(
        "check", text, **{case.kind: claim}, law=law, set=_in_words(needed, {}), at=where, weights=weights, over=over
    )
    return Counterexample(law, _in_words(case.parameters, functions), entry, where, claimed, true, automatic, again)


def _conclude(cases: list[Comparison], law: Law | None, wanted: int) -> tuple[Verdict, str]:
    general = law is None
    trials = [case.trial for case in cases]
    confirmed = [trial for trial in trials if trial.verdict == "confirmed"]
    if trials and trials[-1].verdict == "refuted":
        return "refuted", f"The claim is wrong by {trials[-1].difference:.2g} (relative) under {trials[-1].law}."
    for case, trial in zip(cases, trials):
        # A case that cannot be computed, or only bluntly, says nothing about the claim, if enough others do.
        blunt = trial.difference is not None and trial.difference <= (trial.tolerance or 0)
        silent = blunt or case.analysis.verdict != "confirmed"
        if trial.verdict == "inconclusive" and (not silent or len(confirmed) < wanted):
            return "inconclusive", f"Under {trial.law}: {trial.note}"
    if len(confirmed) < wanted:
        if trials and not general and not confirmed:
            return "non-regular", trials[-1].note
        reason = next((f" For example: {trial.note}" for trial in trials if trial.note), "")
        return (
            "inconclusive",
            f"Only {len(confirmed)} of the cases tried lie in the functional's domain. Give a law or values "
            f"that do.{reason}",
        )
    scope = f"{len(confirmed)} laws chosen so that errors cannot cancel" if general else "this law"
    if general and len(confirmed) == 1:
        scope = "one skewed law"
    elif law is not None and law.unspecified:
        scope = f"{len(confirmed)} unrelated laws of this kind"
    elif law is not None and wanted > 1:
        scope += f", at {len(confirmed)} settings of its parameters"
    worst = max(trial.tolerance or 0 for trial in confirmed)
    return (
        "confirmed",
        f"The claim matches the derivation, which autodiff confirms, to {worst:.1g} (relative) under {scope}.",
    )


def _diagnosis(search: Search, refuted: Comparison) -> str:
    if refuted.law.design or refuted.formula.weights:
        # The families of laws have independent, unweighted rows, so they say nothing here.
        return (
            diagnosis.slip_under_design(refuted, search.reaches_added_edges([refuted])) or "no single slip explains it"
        )
    if refuted.flat:
        slip: str | None = "the functional is flat under this law, so the truth is 0"
    else:
        slip = diagnosis.slip(refuted, search.reaches_added_edges([refuted]))
    families = [f"holds for {name}" for name in special_laws.holding(search, refuted, slip is not None)]
    return "; ".join(filter(None, [slip, *families])) or "no single slip explains it"


def _tie_warning(example: Counterexample) -> str:
    point = " at " + ", ".join(f"{name} = {x:.12g}" for name, x in example.point.items()) if example.point else ""
    return (
        f"The claim fails where there are ties. Under {example.law}{point}, it gives {example.claimed:.6g} and the "
        f"truth is {example.true:.6g}. To reproduce: {example.command}"
    )


def _curves(case: Comparison) -> Curves:
    pool = case.law.spread(256)
    pair = case.calculation.fine.at([case.claimed[case.worst], case.calculation.influence[case.worst]], pool)
    return Curves({lags.typed(variable.name): pool[variable] for variable in case.variables}, *pair.T)


def check(
    formula: Any,
    *,
    influence: Any = None,
    variance: Any = None,
    law: str | None = None,
    at: Mapping[str, Any] | None = None,
    parameters: Parameters | None = None,
    weights: str | None = None,
    rng: Any = 0,
    progress: Progress | None = None,
    over: Any = None,
) -> ClaimCheck:
    """Check a claimed influence function or asymptotic variance, and if it is wrong, say where and why.

    Parameters
    ----------
    formula : str or SymPy expression
    influence, variance : str, SymPy expression or number
        The claim; give one. It may use the names that the formula defines, `density` and `long_run_var`.
    law : str, optional
        Without a law the claim is taken as general, and tried on a battery of laws.
    at : mapping, optional
        The observation to use in the counterexample, if the claim is wrong there.
    parameters : mapping, optional
        Parameters that have no value here are tried at several.
    weights : str, optional
        As in `derive`. In the claim, E(g) is under the law as given, and E(g, weights=W) under the reweighted one.
    rng : int or numpy.random.Generator
        Chooses those values.
    progress : callable, optional
        As in `estimate`.
    over : str or mapping, optional
        Makes the functional a curve, as in `derive`. A claimed variance in its index and one more letter is a kernel.

    Returns
    -------
    ClaimCheck
        The `verdict`; if refuted also the `counterexample`, the `diagnosis` and the `correct` formula.

    References
    ----------
    van der Vaart (1998), Asymptotic Statistics, chapter 20. Hampel and others (1986), Robust Statistics, chapter 2.

    Examples
    --------
    >>> check("var(X)", variance="2*var(X)^2").diagnosis
    'holds for normal laws'
    """
    if (influence is None) == (variance is None):
        raise InputError("Give exactly one claim: --influence C or --variance C.")
    if at is not None and (law is None or influence is None):
        raise InputError("--at goes with --influence and --law.")
    kind, seed = "variance" if influence is None else "influence", seed_from(rng)
    grid = grid_from(over)
    if grid is not None:
        grid = curve_grids.placed(pose(formula, law, parameters, weights, grid))
    claimed, points = variance if influence is None else influence, kernels.first_points(grid) if grid else ()
    question = Question(formula, kind, claimed, parameters_from(parameters), weights, grid, points)
    result, cases = _checked(question, law, at, seed, progress)
    if grid is None:
        return result
    is_clear = all(case.trial.verdict != "inconclusive" for case in cases)
    if result.verdict == "inconclusive" and is_clear and law is None and len(grid.points) > len(points):
        # Under a law on the half-line, a distribution function is flat at a negative point.
        central = replace(question, points=kernels.central_points(grid))
        if (again := _checked(central, law, at, seed, progress))[0].verdict in ("confirmed", "refuted"):
            question, result, cases = central, again[0], cases + again[1]
    if result.verdict == "confirmed" and len(grid.points) > len(points):
        result = _on_the_whole_grid(
            result, question, law, cases, lambda more: _checked(more, law, at, seed, progress)[0]
        )
    shown = formulas_of(question.as_typed(law)[0])
    return replace(result, derivation=shown, correct=shown.claims[kind])


def _on_the_whole_grid(
    result: ClaimCheck,
    question: Question,
    law: str | None,
    cases: Sequence[Comparison],
    checked: Callable[[Question], ClaimCheck],
) -> ClaimCheck:
    """A claim that holds at a few points of a curve is tried again wherever it might not."""
    assert question.grid is not None
    screened = [
        kernels.worst_points(*question.as_typed(str(case.law) if law is None else law, case.parameters), case)
        for case in [case for case in cases if case.trial.verdict == "confirmed"][:3]
    ]
    plainly = [own[0] for own in screened]
    others = [points for own in screened for points in own[1:]]
    others += kernels.beyond_edges(question.as_typed(law)[1], question.grid, question.points)
    for points in filter(None, dict.fromkeys([*plainly, *others])):
        there = checked(replace(question, points=points, flat_counts=True))
        # Far out in a tail, the arithmetic may be unable to say anything.
        if there.verdict == "refuted" or (there.verdict != "confirmed" and points in plainly):
            return there
    scope = f" It was tried at {len(question.points)} points of {question.grid.name}, and screened on the whole grid."
    return replace(result, symbolic=False, explanation=result.explanation.removesuffix(_BY_ALGEBRA) + scope)


def _checked(
    question: Question, law: str | None, at: Mapping[str, Any] | None, seed: int, progress: Progress | None
) -> tuple[ClaimCheck, list[Comparison]]:
    search, kind, weights = Search(question, law, seed), question.kind, question.weights
    general, claim = search.problem.formula, search.claim
    if at is not None and search.problem.law is not None:
        needed = graph.by_name([*general.variables, *claim.variables])
        point(at, search.problem.law, needed)
    cases: list[Comparison] = []
    for case in search.cases():
        cases.append(case)
        if case.trial.verdict == "refuted":
            break
        if progress:
            progress("trying laws", len(cases), max(len(cases), PARAMETER_SETS))
    if not cases and law is not None:
        raise InputError(
            f"No values of {', '.join(map(str, search.problem.free))} were found that give a valid law. Give "
            "some with --set."
        )
    verdict, explanation = _conclude(cases, search.problem.law, search.wanted)
    symbolic = verdict == "confirmed" and search.symbolic
    if verdict == "confirmed" and not symbolic and (gap := search.unreached(cases)) is not None:
        verdict = "inconclusive"
        explanation = (
            f"The claim holds in the cases tried, but in all of them {spelling.describe(gap)} keeps one sign, so the "
            "other side of that edge is untested. Give the law and the values that you have in mind."
        )
    shown = next((case for case in cases if case.trial.verdict == verdict), None)
    derivation = unchecked(general)
    if shown:
        derivation = derivation_of(shown.analysis)
        if derivation.verdict == "refuted":
            verdict, explanation, symbolic = "inconclusive", derivation.explanation, False
    tied, failing = ties.outcome(search) if verdict == "confirmed" and law is None else ("not tried", None)
    at_ties = _counterexample(failing, question, claim.text, None) if failing else None
    if law is None and verdict == "confirmed":
        explanation = ties.SCOPE[tied].format(explanation)
    refuted = verdict == "refuted"
    result = ClaimCheck(
        formula=general.text,
        kind=kind,
        claim=claim.text,
        verdict=verdict,
        cause=derivation.cause if verdict == "non-regular" else None,
        explanation=explanation + (_BY_ALGEBRA if symbolic else ""),
        symbolic=symbolic,
        counterexample=_counterexample(cases[-1], question, claim.text, at) if refuted else None,
        diagnosis=_diagnosis(search, cases[-1]) if refuted else None,
        correct=correct_claim(search.problem, kind, claim.shape, (shown.analysis, shown.parameters) if shown else None),
        trials=tuple(
            replace(
                case.trial, parameters=_in_words(case.parameters, spelling.stand_ins(case.parameters, general.outputs))
            )
            for case in cases
        ),
        seed=seed,
        command=command(
            "check",
            general.text,
            **{kind: claim.text},
            law=law,
            set=question.parameters,
            at=at,
            weights=weights,
            over=question.grid and question.grid.text,
            seed=seed or None,
        ),
        derivation=derivation,
        curves=_curves(shown) if shown and kind == "influence" and verdict in ("confirmed", "refuted") else None,
        ties=tied,
        tie_counterexample=at_ties,
        warnings=(_tie_warning(at_ties),) if at_ties else (),
    )
    return result, cases
