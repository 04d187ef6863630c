"""`check`: someone's claimed influence function or asymptotic variance, against the derived one and autodiff."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.checks import battery, diagnosis, regularity
from theorycheck.checks.calculation import Calculation
from theorycheck.checks.commands import command
from theorycheck.checks.derivation import Derivation
from theorycheck.checks.problem import Problem, point, pose
from theorycheck.checks.trials import Comparison, Trial
from theorycheck.errors import InputError
from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Formula, Parameters, read, require_values
from theorycheck.results import Result, Verdict
from theorycheck.sampling.execution import Progress, seed_from
from theorycheck.symbolic import forms, identities
from theorycheck.symbolic.assumptions import all_conditions
from theorycheck.symbolic.rules import linearise

_ENOUGH_LAWS = 3
_PARAMETER_SETS = 6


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

    `derivation` holds the right formulas, under the law of the counterexample or of the first trial.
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


@dataclass(frozen=True)
class _Question:
    source: Any
    kind: str
    claim: Any
    parameters: Parameters

    def posed(self, law: str | None, guesses: Parameters = {}) -> tuple[Problem, Formula, list[tuple[int, int]]]:
        problem = pose(self.source, law, {**self.parameters, **guesses})
        claim = read(self.claim, problem.setting, problem.formula, "claim")
        size, diagonal = len(problem.formula.outputs), [(i, i) for i in range(len(problem.formula.outputs))]
        if self.kind == "variance" and any(map(graph.is_random, claim.outputs)):
            raise InputError(
                "A variance is a number, but this claim varies with the observation. Wrap it in E(…), or "
                "pass it as --influence."
            )
        if len(claim.outputs) == size:
            return problem, claim, diagonal
        if self.kind == "variance" and claim.shape == (size, size):
            return problem, claim, [(i, j) for i in range(size) for j in range(size)]
        raise InputError(
            f"The functional has {size} entries, but the claim has {len(claim.outputs)}. Give one for each "
            "entry, in the same order."
        )

    def comparison(self, law: str, guesses: Parameters, flat_counts: bool) -> Comparison:
        problem, claim, cells = self.posed(law, guesses)
        assert problem.law is not None
        values = {**self.parameters, **guesses}
        return Comparison(
            self.kind, problem.formula, problem.law.validated(), claim.outputs, cells, values, flat_counts
        )


class _Search:
    """Finds laws and parameter values within the functional's domain."""

    def __init__(self, question: _Question, law: str | None, seed: int) -> None:
        self.question, self.law = question, law
        self.problem, self.claim, self.cells = question.posed(law)
        self.problem.setting.refuse_unused()
        if question.kind == "variance" and sp.Symbol("n") in set(self.claim.parameters) - set(self.problem.free):
            raise InputError("The asymptotic variance is that of √n·(Tₙ − T), so it has no n in it. Leave out the /n.")
        require_values(
            [s for s in self.claim.parameters if s not in self.problem.free], [s.name for s in self.problem.free]
        )
        if law is None:
            if graph.symbols_of(graph.Label, *self.problem.formula.outputs):
                raise InputError(
                    "The laws that a claim is tried on number their classes 0, 1, …. Use a number for the text label."
                )
            for variable in set(self.claim.variables) - set(self.problem.formula.variables):
                raise InputError(
                    f"The claim uses {variable}, which the functional does not. Define it in the formula, or "
                    "give a law."
                )
        # With a kink among its parts, a functional can be flat on one side, and a claim must say so there too.
        self.branches = any(c.kind in ("kink", "jump") for c in all_conditions(*self.problem.formula.outputs))
        self.rng, self.turns = np.random.default_rng(seed), itertools.count()

    def law_for(self, pattern: battery.Pattern, guesses: Parameters) -> str:
        formula = pose(self.question.source, None, {**self.question.parameters, **guesses}).formula
        taken = {*formula.definitions, *self.claim.definitions, *self.question.parameters, *guesses}
        return battery.law_text(pattern, formula.variables, battery.class_variables(formula.outputs), taken)

    def within_domain(self, pattern: battery.Pattern | None, attempts: int) -> Comparison | None:
        """The first regular case among the guesses; failing that, the last one that could be posed."""
        found = None
        free, outputs = self.problem.free, self.problem.formula.outputs
        values = battery.parameter_values(free, outputs, self.rng, next(self.turns), 3 if pattern else 6)
        for guesses in itertools.islice(values, attempts if self.problem.free else 1):
            try:
                law = self.law_for(pattern, guesses) if pattern else self.law or ""
                found = self.question.comparison(law, guesses, self.branches)
                irregular = regularity.assess(Calculation(found.formula, found.law)) if free else None
                if irregular is None or (irregular.degenerate and self.branches):
                    break
            except InputError:
                if not self.problem.free and pattern is None:
                    raise
        return found

    def cases(self) -> Iterator[Comparison]:
        if self.law is not None:
            found = (self.within_domain(None, 80) for _ in range(_PARAMETER_SETS if self.problem.free else 1))
        else:
            patterns = battery.patterns([*self.problem.formula.outputs, *self.claim.outputs])
            found = (self.within_domain(pattern, 40) for pattern in patterns)
        return (case for case in found if case is not None)

    def unreached(self, cases: list[Comparison], right: list[sp.Expr]) -> sp.Expr | None:
        """An edge of the functional, or one that the claim adds to the right formula, that no case tried crosses."""
        derived = {op.oriented(gap)[0] for gap in battery.edges(right)}
        added = [gap for gap in battery.edges(self.claim.outputs) if op.oriented(gap)[0] not in derived]
        if self.law is None:
            gaps = battery.edges(self.problem.formula.outputs) + added
        else:
            # The law is the user's, so only the values of parameters were ours to choose.
            gaps = [gap for gap in added if graph.leaves(gap) <= set(self.problem.free) and graph.leaves(gap)]
        for gap in gaps:
            seen = set().union(*(case.signs_of(gap) for case in cases if case.trial.verdict == "confirmed"))
            if not seen >= {-1, 1}:
                return gap
        return None

    def special_cases(self) -> list[str]:
        """The kinds of law under which a claim that is wrong in general does hold."""
        formula = self.problem.formula
        classes = battery.class_variables(formula.outputs)
        if set(self.claim.variables) - set(formula.variables) or set(self.problem.free) - set(formula.parameters):
            return []
        holding = []
        for name, patterns in itertools.groupby(battery.SPECIAL, lambda pattern: pattern.name):
            if ("class" in name and not classes) or ("independent" in name and len(formula.variables) < 2):
                continue
            verdicts = set()
            for pattern in patterns:
                case = self.within_domain(pattern, 12)
                verdicts.add(case.trial.verdict if case else "non-regular")
                if "refuted" in verdicts:
                    break
            holding += [name] * (verdicts - {"non-regular"} == {"confirmed"})
        implied = {
            "normal laws": ["symmetric laws"],
            "laws with mean 0 and variance 1": ["laws with mean 0", "laws with variance 1"],
        }
        implied["independent variables"] = ["classes that differ only in location and scale"]
        return [name for name in holding if not set(implied.get(name, ())) & set(holding)]


def _counterexample(case: Comparison, claim: str, at: Mapping[str, Any] | None) -> Counterexample:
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
        where = {variable.name: value for variable, value in chosen.items()}
        automatic = float(case.calculation.autodiff_at(chosen)[i])
    # The law is echoed with its parameters filled in, so only those that the formulas mention are still needed.
    problem, _, _ = _Question(case.formula.text, case.kind, claim, case.parameters).posed(law)
    needed = {name: value for name, value in case.parameters.items() if name in problem.setting.used}
    again = command("check", case.formula.text, **{case.kind: claim}, law=law, set=needed, at=where)
    return Counterexample(law, case.parameters, entry, where, claimed, true, automatic, again)


def _conclude(cases: list[Comparison], general: bool, wanted: int) -> tuple[Verdict, str]:
    trials = [case.trial for case in cases]
    confirmed = [trial for trial in trials if trial.verdict == "confirmed"]
    if trials and trials[-1].verdict == "refuted":
        return "refuted", f"The claim is wrong by {trials[-1].difference:.2g} (relative) under {trials[-1].law}."
    for case, trial in zip(cases, trials):
        # A case that cannot be computed, or only bluntly, says nothing about the claim, if enough others do.
        blunt = trial.difference is not None and trial.difference <= (trial.tolerance or 0)
        silent = blunt or case.derivation.verdict != "confirmed"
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
    scope += f", at {len(confirmed)} settings of its parameters" if not general and wanted > 1 else ""
    worst = max(trial.tolerance or 0 for trial in confirmed)
    return (
        "confirmed",
        f"The claim matches the derivation, which autodiff confirms, to {worst:.1g} (relative) under {scope}.",
    )


def check(
    formula: Any,
    *,
    influence: Any = None,
    variance: Any = None,
    law: str | None = None,
    at: Mapping[str, Any] | None = None,
    parameters: Parameters | None = None,
    rng: Any = 0,
    progress: Progress | None = None,
) -> ClaimCheck:
    """Check a claimed influence function or asymptotic variance, and if it is wrong, say where and why.

    Parameters
    ----------
    formula : str or SymPy expression
    influence, variance : str, SymPy expression or number
        The claim; give one. It may use the names that the formula defines, and `density`.
    law : str, optional
        Without a law the claim is taken as general, and tried on a battery of laws.
    at : mapping, optional
        The observation to use in the counterexample, if the claim is wrong there.
    parameters : mapping, optional
        Parameters that have no value here are tried at several.
    rng : int or numpy.random.Generator
        Chooses those values.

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
    search = _Search(
        _Question(formula, kind, variance if influence is None else influence, dict(parameters or {})), law, seed
    )
    general, claim = search.problem.formula, search.claim
    if at is not None and search.problem.law is not None:
        point(at, search.problem.law, graph.by_name([*general.variables, *claim.variables]))
    cases: list[Comparison] = []
    for case in search.cases():
        cases.append(case)
        if case.trial.verdict == "refuted":
            break
        if progress:
            progress("trying laws", len(cases), _PARAMETER_SETS)
    if not cases and law is not None:
        raise InputError(
            f"No values of {', '.join(map(str, search.problem.free))} were found that give a valid law. Give "
            "some with --set."
        )
    verdict, explanation = _conclude(cases, law is None, _ENOUGH_LAWS if law is None or search.problem.free else 1)
    found = [linearise(output) for output in general.outputs]
    right = [
        forms.covariance(found[i], found[j]) if kind == "variance" else found[i].influence for i, j in search.cells
    ]
    symbolic = verdict == "confirmed" and all(identities.vanishes(a - b) for a, b in zip(claim.outputs, right))
    if verdict == "confirmed" and not symbolic and (gap := search.unreached(cases, right)) is not None:
        verdict = "inconclusive"
        explanation = (
            f"The claim holds in the cases tried, but in all of them {spelling.describe(gap)} keeps one sign, so the "
            "other side of that edge is untested. Give the law and the values that you have in mind."
        )
    shown = next((case for case in cases if case.trial.verdict == verdict), None)
    counterexample = reading = curves = None
    if verdict == "refuted":
        last = cases[-1]
        counterexample = _counterexample(last, claim.text, at)
        holds = [
            f"holds for {name}" if name == "normal laws" else f"holds for the {name} tried"
            for name in search.special_cases()
        ]
        reading = (
            "; ".join(
                filter(
                    None,
                    [
                        "the functional is flat under this law, so the truth is 0"
                        if last.flat
                        else diagnosis.slip(last),
                        *holds,
                    ],
                )
            )
            or "no single slip explains it"
        )
    if shown and kind == "influence" and verdict in ("confirmed", "refuted"):
        pool = shown.law.spread(256)
        pair = shown.calculation.fine.at([shown.claimed[shown.worst], shown.calculation.influence[shown.worst]], pool)
        curves = Curves({variable.name: pool[variable] for variable in shown.variables}, *pair.T)
    derivation = shown.derivation if shown else Derivation(general.text, general.labels, _formula=general)
    return ClaimCheck(
        formula=general.text,
        kind=kind,
        claim=claim.text,
        verdict=verdict,
        cause=derivation.cause if verdict == "non-regular" else None,
        explanation=explanation + " The difference also vanishes symbolically." * symbolic,
        symbolic=symbolic,
        counterexample=counterexample,
        diagnosis=reading,
        correct=spelling.formula_text(tuple(right), claim.shape, general.names),
        trials=tuple(case.trial for case in cases),
        seed=seed,
        command=command("check", general.text, **{kind: claim.text}, law=law, set=parameters, at=at, seed=seed or None),
        derivation=derivation,
        curves=curves,
    )
