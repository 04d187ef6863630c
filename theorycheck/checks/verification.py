"""`verify`: all three routes, and one verdict."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.checks import asymptotics, intervals
from theorycheck.checks.asymptotics import Rate
from theorycheck.checks.bootstrapping import scheme_from
from theorycheck.checks.calculation import Calculation
from theorycheck.checks.commands import command
from theorycheck.checks.counts import require_affordable
from theorycheck.checks.coverage import Coverage, Design, study
from theorycheck.checks.derivation import Derivation, derive
from theorycheck.checks.equivalence import Judgement
from theorycheck.checks.estimation import smoothed_influence
from theorycheck.checks.estimators import python_experiment
from theorycheck.checks.ladder import Size
from theorycheck.checks.problem import pose
from theorycheck.checks.simulation import Plan, Simulation
from theorycheck.data import write_csv
from theorycheck.errors import InputError
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import Parameters
from theorycheck.results import Check, Result, Verdict, jsonable, overall
from theorycheck.sampling.execution import Progress, Runner, seed_from
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.sampling.separation import pair_terms


@dataclass(frozen=True, repr=False, eq=False)
class Verification(Result):
    """`routes` names the routes that ran. `derivation` is None for a Python estimator; in JSON its fields are
    merged in.

    `covariance` is the asymptotic covariance that was judged. `partial` says that Ctrl-C cut the run short.
    """

    formula: str
    labels: tuple[str, ...]
    law: str
    verdict: Verdict
    cause: str | None
    explanation: str
    routes: tuple[str, ...]
    checks: tuple[Check, ...]
    value: Array | None
    covariance: Array | None
    sizes: tuple[Size, ...]
    rate: Rate | None
    coverage: tuple[Coverage, ...]
    tolerance: float
    seed: int
    partial: bool
    command: str
    derivation: Derivation | None = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {**(self.derivation.to_dict() if self.derivation else {}), **super().to_dict()}

    def to_csv(self, path: Any) -> None:
        write_csv(self.rows, path)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A tidy table: one row for each sample size and entry."""
        table = []
        for size, (i, label) in itertools.product(self.sizes or [None], enumerate(self.labels)):
            row: dict[str, Any] = {"n": size and size.n, "entry": label, "verdict": self.verdict, "cause": self.cause}
            row["value"] = None if self.value is None else self.value[i]
            row["delta_variance"] = None if self.covariance is None else self.covariance[i, i]
            for name in ("monte_carlo", "bootstrap"):
                spread = getattr(size, name, None)
                row |= {f"{name}_variance": spread and spread.variance[i], f"{name}_se": spread and spread.se[i]}
            for name in ("robust_variance", "wald_coverage", "normal_distance", "remainder"):
                figure = getattr(size, name, None)
                row |= {name: figure and figure.value[i], f"{name}_se": figure and figure.se[i]}
            row["failed_share"] = size and size.monte_carlo.failed_share
            for one in (one for one in self.coverage if size and one.n == size.n):
                row |= {
                    f"{one.interval}_interval_{name}": getattr(one, name)[i]
                    for name in ("coverage", "coverage_se", "length", "length_se")
                }
            table.append(jsonable(row))
        return table


def with_influence(experiment: FormulaExperiment, calculation: Calculation) -> FormulaExperiment:
    """Add the law's influence function, in a form that the sampling route can evaluate at its draws."""
    fine = calculation.fine

    def widen(node: Any) -> Sequence[sp.Expr]:
        if not isinstance(node, graph.Projection):
            return node.outputs
        # A finite reference sample cannot resolve δ, so it becomes a narrow box.
        widths = {d: 0.03 * fine.spread_near_zero(op.edge(d)) for d in graph.operators_in(node.body, (op.Dirac,))}
        boxes = {
            d: (op.Step(op.edge(d), sp.Float(w)) - op.Step(op.edge(d), sp.Float(-w))) / (2 * w)
            for d, w in widths.items()
        }
        return replace(node, body=node.body.xreplace(boxes)).outputs

    constants = {
        part: part for node in graph.nodes(*calculation.influence) if node.scope == () for part in node.outputs
    }
    influence = graph.transform(calculation.influence, constants, widen)
    projections = [node for node in graph.nodes(*influence) if node.scope is None]
    reference = None
    if projections:
        fast = all(pair_terms(node.body) is not None for node in projections)
        reference = experiment.law.spread(2**15 if fast else 2**9)
    return replace(
        experiment, influence=influence, constants={part: fine.value(part) for part in constants}, reference=reference
    )


def all_judgements(derivation: Derivation, simulated: list[Judgement]) -> list[Judgement]:
    """If the exact checks passed, the simulation refutes nothing until it shows the estimator to be linear."""
    exact = list(map(Judgement, derivation.checks))
    if derivation.verdict != "confirmed" or any(judgement.linear for judgement in simulated):
        return exact + simulated
    why = (
        " The exact checks passed, so either the limit sets in at a larger n, or the functional is irregular in a "
        "way that they missed. Do not rely on the limit at these sizes."
    )
    return exact + [
        Judgement(Check(one.check.name, "inconclusive", one.check.evidence + why)) if one.verdict == "refuted" else one
        for one in simulated
    ]


def concluded(judgements: Sequence[Judgement], partial: bool) -> tuple[Verdict, str]:
    verdict = overall(judgement.verdict for judgement in judgements)
    if partial and verdict != "non-regular":
        return (
            "inconclusive",
            "Partial result: the run was stopped, and the figures are from the replicates finished so far.",
        )
    if verdict == "confirmed":
        return verdict, f"Every check passed: {', '.join(one.check.name for one in judgements)}."
    return verdict, next(one.check.evidence for one in judgements if one.verdict == verdict)


def verify(
    formula: Any,
    law: Any,
    *,
    n: Sequence[int] | int | None = None,
    replicates: int | None = None,
    datasets: int | None = None,
    resamples: int | None = None,
    tolerance: float = 0.1,
    at: Mapping[str, Any] | None = None,
    parameters: Parameters | None = None,
    coverage: bool | str | Sequence[str] = False,
    level: float = 0.95,
    scheme: str = "ordinary",
    strata: str | Sequence[str] | None = None,
    m: int | None = None,
    variance: Any = None,
    influence: Any = None,
    rng: Any = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Verification:
    """Verify that √n·(Tₙ − T) has the derived normal limit: by autodiff, by Monte Carlo and by the bootstrap.

    Parameters
    ----------
    formula : str, SymPy expression or callable
        A functional, or a Python function of a sample, which is then judged by simulation alone.
    law : str, callable or frozen scipy.stats distribution
        A callable is `sampler(rng, n)`. It and SciPy's distributions go with Python estimators only.
    n : int or sequence of int, optional
        The ladder of sample sizes: by default 250, 1000, 4000, and lower for a slow formula.
    replicates, datasets, resamples : int, optional
        Monte Carlo samples, bootstrapped data sets, and resamples of each. By default they grow until the verdict
        is decided.
    tolerance : float
        How far simulated ÷ asymptotic variance may be from 1.
    at, parameters
        As in `derive`.
    coverage : bool, str or sequence of str
        Also simulate the coverage, at `level`, of all kinds of interval or of those named.
    scheme, strata, m
        As in `estimate`.
    variance, influence
        For a Python estimator: the claimed asymptotic variance, or a function from a sample to its influence values.
    rng, executor, progress
        As in `estimate`. A seed gives the same result on any executor.

    Examples
    --------
    >>> verify("mean(X)", "X ~ exponential(2)", n=[50, 200], rng=1).verdict
    'confirmed'
    """
    seed, runner, plan = seed_from(rng), Runner(executor, progress), Plan(n, replicates, datasets, resamples, tolerance)
    resampling = scheme_from(scheme, strata, m)
    named = intervals.KINDS if coverage is True else [coverage] if isinstance(coverage, str) else coverage or ()
    kinds = tuple(dict.fromkeys(intervals.require(kind, level) for kind in named))
    if callable(formula) and not isinstance(formula, sp.Basic | sp.MatrixBase):
        if kinds or at is not None or resampling.name != "ordinary":
            raise InputError(
                "coverage=, at= and scheme= need a formula. A Python estimator is judged on its variance alone."
            )
        return _verify_estimator(formula, law, variance, influence, parameters, plan, seed, runner)
    if variance is not None or influence is not None:
        raise InputError(
            "A formula's variance is derived, not claimed. To test a claim about it exactly, use tc.check."
        )
    problem = pose(formula, law, parameters).fixed()
    if problem.law is None:
        raise InputError('verify needs a law to simulate from, such as --law "X ~ normal(0, 1)".')
    for column in resampling.strata:
        if column.name not in problem.law.names or problem.law.marginal([column], through_discrete=False).continuous:
            raise InputError(f"Strata must be discrete variables of the law, and {column.name} is not one.")
    outputs, variables = problem.formula.outputs, problem.formula.variables
    experiment = FormulaExperiment(
        outputs, problem.law.marginal([*variables, *resampling.strata]), variables, resampling
    )
    ns = plan.sizes(experiment)
    resampling.draws(ns[0])
    require_affordable(bool(kinds) * (datasets or 1000) * (resamples or 999) * sum(map(experiment.cost, ns)) / 30)
    derivation = derive(formula, law, at=at, parameters=parameters)
    assert derivation._calculation is not None and derivation.law is not None
    covariance, value = derivation.covariance, derivation.value
    if covariance is not None and np.isfinite(covariance).all():
        experiment = with_influence(experiment, derivation._calculation)
    else:
        covariance = None
    # In a coverage study the counts belong to it, and the bootstrap check still grows until it is decided.
    ladder = replace(plan, datasets=None, resamples=None) if kinds else plan
    simulation = Simulation(experiment, ladder, seed, runner, derivation.labels, value, covariance)
    checks = all_judgements(derivation, simulation.run())
    sizes = simulation.sizes()
    if derivation.verdict == "non-regular" and value is not None and len(sizes) == len(ns):
        limit, entry = derivation.limit, derivation._entry
        checks += [Judgement(asymptotics.chi_square_limit(limit, simulation.rungs, value))] if limit else []
        if limit or derivation.cause == "not-differentiable":
            resampled = asymptotics.bootstrap_law(
                simulation.rungs, value, entry, 1.0 if limit else 0.5, resampling.name
            )
            checks.append(Judgement(resampled, decisive=False))
    covered = []
    if kinds and value is not None:
        design = Design(experiment, smoothed_influence(outputs)[0], kinds, level, plan.resamples or 999, seed)
        covered = study(design, runner, ns, value, plan.datasets, plan.resamples is not None)
    options = {
        "law": law,
        "set": parameters,
        "at": at,
        "n": None if n is None else ns,
        "replicates": replicates,
        "datasets": datasets,
        "resamples": resamples,
        "tolerance": None if tolerance == 0.1 else tolerance,
        "coverage": bool(kinds),
        "interval": None if coverage is True else kinds,
        "level": None if level == 0.95 else level,
        "scheme": None if resampling.name == "ordinary" else resampling.name,
        "strata": [column.name for column in resampling.strata],
        "m": m,
        "seed": seed,
    }
    verdict, explanation = concluded(checks, runner.interrupted)
    routes = ("symbolic", "autodiff", "sampling") if derivation.agreement else ("symbolic", "sampling")
    return Verification(
        formula=derivation.formula,
        labels=derivation.labels,
        law=derivation.law,
        verdict=verdict,
        cause=derivation.cause,
        explanation=explanation,
        routes=routes,
        checks=tuple(one.check for one in checks),
        value=value,
        covariance=covariance,
        sizes=tuple(sizes),
        rate=asymptotics.rate(sizes),
        coverage=tuple(covered),
        tolerance=tolerance,
        seed=seed,
        partial=runner.interrupted,
        command=command("verify", derivation.formula, **options),
        derivation=derivation,
    )


def _verify_estimator(
    estimator: Any,
    law: Any,
    variance: Any,
    influence: Any,
    parameters: Parameters | None,
    plan: Plan,
    seed: int,
    runner: Runner,
) -> Verification:
    experiment, described, covariance, direct = python_experiment(estimator, law, variance, influence, parameters, seed)
    labels = ("T",) if experiment.width == 1 else tuple(f"T[{i}]" for i in range(experiment.width))
    plan = replace(plan, datasets=plan.datasets or 20, resamples=plan.resamples or 50)
    simulation = Simulation(experiment, plan, seed, runner, labels, None, covariance)
    checks = [*map(Judgement, direct), *simulation.run(judge_bootstrap=False)]
    sizes = simulation.sizes()
    verdict, explanation = concluded(checks, runner.interrupted)
    return Verification(
        formula=getattr(estimator, "__name__", type(estimator).__name__),
        labels=labels,
        law=described,
        verdict=verdict,
        cause=None,
        explanation=(
            f"{explanation} Only the simulation ran, so an error within {plan.tolerance:.0%} would not be seen. "
            "The true value is unknown, so a bias would not be seen either."
        ),
        routes=("sampling",),
        checks=tuple(one.check for one in checks),
        value=None,
        covariance=covariance,
        sizes=tuple(sizes),
        rate=asymptotics.rate(sizes),
        coverage=(),
        tolerance=plan.tolerance,
        seed=seed,
        partial=runner.interrupted,
        command="",
        derivation=None,
    )
