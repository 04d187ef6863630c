"""`check`: someone's claimed influence function or asymptotic variance, against the derived one and autodiff."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from theorycheck.claims import diagnosis, display, kernels, plots, rescues, special_laws, ties
from theorycheck.claims.comparison import Comparison, Trial
from theorycheck.claims.conclusions import concluded
from theorycheck.claims.question import Question
from theorycheck.claims.search import Search
from theorycheck.claims.ties import Outcome
from theorycheck.commands import command
from theorycheck.errors import InputError
from theorycheck.exact import curve_grids
from theorycheck.exact.cases import no_valid_case
from theorycheck.exact.curves import formulas_of
from theorycheck.exact.derivation import Derivation, derivation_of, unchecked
from theorycheck.exact.indexed import within_reach
from theorycheck.exact.printed import correct_claim
from theorycheck.exact.problem import point, pose
from theorycheck.language import abstract, conditions, graph, lags, spelling
from theorycheck.language.arithmetic import Array
from theorycheck.language.curves import grid_from
from theorycheck.language.formula import Parameters, parameters_from
from theorycheck.report.blocks import Block
from theorycheck.report.canvas import Picture
from theorycheck.results import Result, Verdict
from theorycheck.sampling.execution import Progress, seed_from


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
    """The verdict on a claim. `correct` is the right formula, as a claim.

    `symbolic` says that the claim was proved by algebra, under the stated law and what is `assumed`. Otherwise
    "confirmed" means that it held in every case tried. `saved_by` is an assumption under which a refuted claim holds.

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
    assumed: tuple[str, ...] = ()
    saved_by: str | None = None

    def outline(self, full: bool = False) -> list[Block]:
        return display.outline(self, full)

    def pictures(self) -> list[Picture]:
        return [*plots.claim(self), *self.derivation.pictures()]


def _in_words(parameters: Mapping[str, Any], functions: Mapping[str, str]) -> dict[str, Any]:
    """With each abstract function's stand-in written out, in place of its number."""
    numbers = {name: value for name, value in parameters.items() if not abstract.is_function(name)}
    return numbers | {head: body for head, _, body in (text.partition(" = ") for text in functions.values())}


def _counterexample(case: Comparison, question: Question, claim: str) -> Counterexample:
    weights = case.formula.weights and case.formula.weights.name
    question = replace(question, assume=None)  # The law below is concrete, and meets them.
    (i, j), labels, law = case.cells[case.worst], case.formula.labels, str(case.law)
    entry = labels[i] if i == j else f"{labels[i]}, {labels[j]}"
    where = automatic = None
    if case.kind == "variance":
        claimed, true = case.calculation.fine.value(case.claimed[case.worst]), float(case.calculation.covariance[i, j])
    else:
        chosen = dict(case.named_point)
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
    problem, _, _ = replace(
        question, source=case.formula.text, claim=claim, parameters=case.parameters, assume=None
    ).posed(law)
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


def _diagnosis(search: Search, refuted: Comparison, saved_by: str | None) -> str:
    everywhere, families = search.reaches_added_edges([refuted]), list[str]()
    another = partial(search.another, refuted)
    if refuted.is_wrong_only_at_the_point:
        slip: str | None = "right wherever the law has mass to speak of, but not at this point"
    elif refuted.law.design or refuted.formula.weights:
        # The families of laws have independent, unweighted rows, so they say nothing here.
        slip = diagnosis.slip_under_design(refuted, everywhere, another)
    else:
        flat = "the functional is flat under this law, so the truth is 0"
        slip = flat if refuted.flat else diagnosis.slip(refuted, everywhere, another)
        families = [f"holds for {name}" for name in special_laws.holding(search, refuted, slip is not None)]
    rescue = saved_by and f'holds with --assume "{saved_by}"'
    return "; ".join(filter(None, [slip, *families, rescue])) or "no single slip explains it"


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
    assume: str | Sequence[str] | None = None,
) -> ClaimCheck:
    """Check a claimed influence function or asymptotic variance, and if it is wrong, say where and why.

    Parameters
    ----------
    formula : str or SymPy expression
    influence, variance : str, SymPy expression or number
        The claim; give one. It may use the names that the formula defines, `density` and `long_run_var`.
    law : str, optional
        Without a law the claim is taken as general. It is proved by algebra, or else a counterexample is sought.
    at : mapping, optional
        An observation at which a claimed influence function must hold too, however unlikely it is under the law.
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
    assume : str or list of str, optional
        Conditions under which the claim is made, as in `derive`.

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
    grid, assume = grid_from(over), conditions.text_of(assume)
    if grid is not None:
        grid = curve_grids.placed(pose(formula, law, parameters, weights, grid, assume))
    claimed, points = variance if influence is None else influence, kernels.first_points(grid) if grid else ()
    question = Question(formula, kind, claimed, parameters_from(parameters), weights, grid, points)
    question = replace(question, assume=assume, at=at)
    result, cases = _checked(question, law, seed, progress)
    if grid is None:
        return result
    is_clear = all(case.trial.verdict != "inconclusive" for case in cases)
    if result.verdict == "inconclusive" and is_clear and law is None and len(grid.points) > len(points):
        # Under a law on the half-line, a distribution function is flat at a negative point.
        central = replace(question, points=kernels.central_points(grid))
        if (again := _checked(central, law, seed, progress))[0].verdict in ("confirmed", "refuted"):
            question, result, cases = central, again[0], cases + again[1]
    if result.verdict == "confirmed" and not result.symbolic and len(grid.points) > len(points):
        result = _on_the_whole_grid(result, question, law, cases, lambda more: _checked(more, law, seed, progress)[0])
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
    return replace(result, explanation=result.explanation + scope)


def _checked(
    question: Question, law: str | None, seed: int, progress: Progress | None
) -> tuple[ClaimCheck, list[Comparison]]:
    search, kind, weights, at = Search(question, law, seed), question.kind, question.weights, question.at
    general, claim = search.problem.formula, search.claim
    if at is not None and search.problem.law is not None:
        point(at, search.problem.law, graph.by_name([*general.variables, *claim.variables]))
    cases = search.run(progress)
    if not cases and law is not None:
        raise no_valid_case(search.problem, search.refusal)
    conclusion = concluded(search, cases)
    verdict, explanation = conclusion.verdict, conclusion.explanation
    shown = next((case for case in cases if case.trial.verdict == verdict), None)
    derivation = unchecked(general, search.problem.law)
    if shown:
        derivation = derivation_of(shown.analysis)
        if derivation.verdict == "refuted":
            verdict, explanation = "inconclusive", derivation.explanation
    symbolic = verdict == "confirmed" and conclusion.is_proved
    tied, failing = ties.outcome(search) if verdict == "confirmed" and law is None else ("not tried", None)
    at_ties = _counterexample(failing, question, claim.text) if failing else None
    if law is None and verdict == "confirmed":
        explanation, symbolic = ties.scope(search, tied, explanation), symbolic and tied == "holds"
    refuted = verdict == "refuted"
    saved_by = rescues.saving_assumption(search, cases) if refuted else None
    result = ClaimCheck(
        formula=general.text,
        kind=kind,
        claim=claim.text,
        verdict=verdict,
        cause=derivation.cause if verdict == "non-regular" else None,
        explanation=explanation,
        symbolic=symbolic,
        counterexample=_counterexample(cases[-1], question, claim.text) if refuted else None,
        diagnosis=_diagnosis(search, cases[-1], saved_by) if refuted else None,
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
            assume=question.assume,
            over=question.grid and question.grid.text,
            seed=seed or None,
        ),
        derivation=derivation,
        curves=_curves(shown) if shown and kind == "influence" and verdict in ("confirmed", "refuted") else None,
        ties=tied,
        tie_counterexample=at_ties,
        warnings=(_tie_warning(at_ties),) if at_ties else (),
        assumed=tuple(one.text for one in search.problem.assumptions),
        saved_by=saved_by,
    )
    return result, cases
