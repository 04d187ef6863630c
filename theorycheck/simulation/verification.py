"""`verify`: all three routes, and one verdict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.commands import command, unless
from theorycheck.errors import InputError
from theorycheck.estimation.bootstrapping import smoothed_influence
from theorycheck.exact.analysis import Analysis, analyse
from theorycheck.exact.curves import derive_curve, on_its_grid
from theorycheck.exact.derivation import Derivation, derivation_of, with_closed_forms
from theorycheck.exact.problem import Problem, pose
from theorycheck.exact.regressions import discretised
from theorycheck.language import graph
from theorycheck.language.curves import grid_from
from theorycheck.language.formula import Parameters
from theorycheck.limits import require_affordable
from theorycheck.quadrature.classes import class_by_class, classes_of
from theorycheck.quadrature.conditioning import continuous_keys
from theorycheck.sampling.execution import Progress, Runner, seed_from
from theorycheck.sampling.experiments import FormulaExperiment
from theorycheck.sampling.resampling import Scheme, scheme_from
from theorycheck.simulation import curves, nonnormal
from theorycheck.simulation.coverage import CoverageStudy, coverages
from theorycheck.simulation.equivalence import Judgement
from theorycheck.simulation.ladder import Doubt, Rung
from theorycheck.simulation.linear_part import with_influence
from theorycheck.simulation.outcome import Discretised, Verification, all_judgements, concluded, result_of
from theorycheck.simulation.python_estimators import PythonClaim, python_experiment
from theorycheck.simulation.request import Intervals, Plan, following_design, intervals_from, plan_from
from theorycheck.simulation.schedule import Simulation, ladder_for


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
    weights: str | None = None,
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
    over: Any = None,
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
    at, parameters, weights, over
        As in `derive`. For a curve the kernel, the law of the supremum and the uniform remainder are judged.
    coverage : bool, str or sequence of str
        Also simulate the coverage, at `level`, of all kinds of interval or of those named.
    scheme, strata, m
        As in `estimate`. A law with a design, or weights, choose the scheme themselves.
    variance, influence
        For a Python estimator: the claimed asymptotic variance, or a function from a sample to its influence values.
    rng, executor, progress
        As in `estimate`. A seed gives the same result on any executor.

    Returns
    -------
    Verification
        The `verdict`, the `checks` behind it, and the simulated figures at each of the `sizes`.

    References
    ----------
    Wellek (2010), Testing Statistical Hypotheses of Equivalence and Noninferiority.
    Efron and Tibshirani (1993), An Introduction to the Bootstrap.

    Examples
    --------
    >>> verify("mean(X)", "X ~ exponential(2)", n=[50, 200], rng=1).verdict
    'confirmed'
    """
    seed, runner = seed_from(rng), Runner(executor, progress)
    plan = plan_from(n, replicates, datasets, resamples, tolerance)
    resampling, wanted = scheme_from(scheme, strata, m), intervals_from(coverage, level)
    if callable(formula) and not isinstance(formula, sp.Basic | sp.MatrixBase):
        if wanted.kinds or at is not None or resampling.name != "ordinary" or weights is not None or over is not None:
            raise InputError(
                "coverage=, at=, weights=, over= and scheme= need a formula. "
                "A Python estimator is judged on its variance."
            )
        return _verify_estimator(
            python_experiment(formula, law, variance, influence, parameters, seed), plan, seed, runner
        )
    if variance is not None or influence is not None:
        raise InputError(
            "A formula's variance is derived, not claimed. To test a claim about it exactly, use tc.check."
        )
    grid, level = grid_from(over), limits.level(level)
    if grid is not None and (wanted.kinds or at is not None):
        raise InputError(
            "--coverage and --at are for one point, so they cannot be used with --over. "
            "A band's coverage is given anyway."
        )
    problem = pose(formula, law, parameters, weights, grid).fixed()
    followed, wanted = following_design(problem, resampling, wanted, coverage is True)
    if problem.law is not None and continuous_keys(problem.formula.outputs, problem.law):
        result = _verify_regressions(problem, at, resampling, plan, wanted, seed, runner)
    elif grid is None:
        result = _verify_formula(problem, at, followed, plan, wanted, seed, runner)
    else:
        result = _verify_curve(problem, followed, plan, wanted, seed, runner)
    again = command(
        "verify", result.formula, law=law, set=parameters, at=at, weights=weights, n=plan.n, replicates=replicates,
        datasets=datasets, resamples=resamples, tolerance=unless(0.1, tolerance), coverage=bool(wanted.kinds),
        interval=None if coverage is True else wanted.kinds, level=unless(0.95, level),
        **resampling.options, over=grid and grid.text, seed=seed,
    )  # fmt: skip
    assert result.derivation is not None
    derived = command(
        "derive", result.formula, law=law, set=parameters, at=at, weights=weights, over=grid and grid.text,
        level=unless(0.95, level),
    )  # fmt: skip
    return replace(result, command=again, derivation=replace(result.derivation, command=derived))


def _experiment(problem: Problem, resampling: Scheme, plan: Plan, wanted: Intervals) -> FormulaExperiment:
    """The experiment, after refusing whatever could not be simulated: before the exact checks, which take a while."""
    formula, law = problem.formula, problem.law
    if law is None:
        raise InputError('verify needs a law to simulate from, such as --law "X ~ normal(0, 1)".')
    for column in resampling.design.key:
        if column.name not in law.names or law.marginal([column], through_discrete=False).continuous:
            raise InputError(f"Strata must be discrete variables of the law, and {column.name} is not one.")
    drawn = law.marginal([*formula.variables, *resampling.design.key])
    # A sample carries its weights beside it, so the formula stays as it was typed.
    outputs = (formula.unweighted or formula).outputs
    if any(node.scope and (node.free or isinstance(node, graph.Optimum)) for node in graph.nodes(*outputs)):
        outputs = class_by_class(outputs, lambda key: classes_of(key, law), lambda key: None)
    tuned = outputs
    if (grid := problem.grid) is not None:
        tuned = grid.pointwise(
            formula.unweighted or formula, grid.points[len(grid.points) // 4 :: len(grid.points) // 4 + 1]
        ).outputs
        outputs = grid.at_once(outputs[0])
    tuning = smoothed_influence(tuned)[0] if law.design == "series" else ()
    experiment = FormulaExperiment(outputs, drawn, formula.variables, resampling, tuning=tuning)
    ns = ladder_for(plan, experiment)
    resampling.draws(ns[0])
    if wanted.kinds:
        require_affordable((plan.datasets or 1000) * (plan.resamples or 999) * sum(map(experiment.cost, ns)) / 30)
    return experiment


def _non_normal_limit(analysis: Analysis, derivation: Derivation, simulation: Simulation) -> Iterator[Judgement]:
    """Test the limit that is not normal. There and at a kink, also see whether the bootstrap works."""
    failed, limit, value, rungs = analysis.irregularity, derivation.limit, analysis.value, simulation.rungs
    if failed is None or value is None or len(simulation.sizes()) < len(rungs):
        return
    if limit:
        yield Judgement(nonnormal.other_limit(limit, rungs, value))
    if (limit or failed.cause == "not-differentiable") and simulation.experiment.scheme.design.is_plain:
        scheme = simulation.experiment.scheme.name
        yield Judgement(
            nonnormal.bootstrap_law(rungs, value, failed.entry, limit.exponent if limit else 0.5, scheme),
            decisive=False,
        )


def _verify_formula(
    problem: Problem,
    at: Mapping[str, Any] | None,
    resampling: Scheme,
    plan: Plan,
    wanted: Intervals,
    seed: int,
    runner: Runner,
) -> Verification:
    experiment = _experiment(problem, resampling, plan, wanted)
    assert problem.law is not None
    analysis = analyse(problem.formula, problem.law, at)
    derivation = with_closed_forms(derivation_of(analysis, wanted.level), problem)

    value, covariance = analysis.value, analysis.covariance
    if covariance is not None and np.isfinite(covariance).all():
        experiment = with_influence(experiment, analysis.calculation.fine, analysis.calculation.influence)
    else:
        covariance = None
    # In a coverage study the counts belong to it, and the bootstrap check still grows until it is decided.
    ladder = replace(plan, datasets=None, resamples=None) if wanted.kinds else plan
    found = analysis.calculation
    doubt = (
        Doubt(found.value_error, found.covariance_error * np.outer(found.sd, found.sd))
        if covariance is not None and found.is_simulated
        else None
    )
    simulation = Simulation(experiment, ladder, seed, runner, derivation.labels, value, covariance, doubt)
    # Without a stationary law there is nothing to draw from.
    checks = all_judgements(derivation, [] if problem.law.failure else simulation.run())
    checks += _non_normal_limit(analysis, derivation, simulation)
    ordinary = None
    if problem.law.design and covariance is not None and not runner.interrupted:
        rung = Rung(replace(experiment, ignores_design=True), simulation.rungs[-1].n, seed)
        rung.resample(runner, ladder.datasets or 32, simulation.resamples)
        ordinary = rung.bootstrap()

    covered = []
    if wanted.kinds and value is not None:
        influence = smoothed_influence(experiment.outputs)[0]
        study = CoverageStudy(experiment, influence, wanted.kinds, wanted.level, plan.resamples or 999, seed)
        covered = coverages(
            study, runner, ladder_for(plan, experiment), value, plan.datasets, plan.resamples is not None
        )

    result = replace(result_of(derivation, simulation, checks), coverage=tuple(covered), ordinary_bootstrap=ordinary)
    if wanted.kinds and not covered and not result.partial:
        why = "T has no value to cover" if value is None else "the estimate failed on nearly every data set"
        return replace(result, explanation=f"{result.explanation} There is no coverage study, since {why}.")
    return result


def _verify_regressions(
    problem: Problem, at: Any, resampling: Scheme, plan: Plan, wanted: Intervals, seed: int, runner: Runner
) -> Verification:
    """The exact checks are those of the law itself, and the simulation that of the law on its covariates' nodes."""
    assert problem.law is not None
    if problem.grid is not None:
        raise InputError(
            "A curve with by= on a continuous variable cannot be simulated. Use derive, or a discrete one."
        )
    derivation = derivation_of(analyse(problem.formula, problem.law, at), wanted.level)
    smaller = replace(problem, law=discretised(problem.law, problem.formula.outputs))
    result = _verify_formula(
        smaller, None, following_design(smaller, resampling, wanted, False)[0], plan, wanted, seed, runner
    )
    note = (
        "No sample has a plug-in estimate of a regression on a continuous covariate. So the same functional was "
        "simulated with each covariate replaced by a few of its quadrature nodes"
    )
    if result.covariance is not None and derivation.covariance is not None:
        assert result.value is not None and derivation.value is not None
        note += f", under which V is {result.covariance[0, 0]:.5g} in place of {derivation.covariance[0, 0]:.5g}"
        note += f", and T is {result.value[0]:.5g} in place of {derivation.value[0]:.5g}"
    exact = {check.name for check in result.derivation.checks} if result.derivation else set()
    checks = (*derivation.checks, *(check for check in result.checks if check.name not in exact))
    if derivation.verdict != "confirmed":
        result = replace(
            result,
            verdict=derivation.verdict or "inconclusive",
            cause=derivation.cause,
            explanation=derivation.explanation,
        )
    shown = replace(derivation, notes=(*derivation.notes, f"The law that was simulated is {smaller.law}."))
    return replace(
        result,
        law=str(problem.law),
        value=derivation.value,
        covariance=derivation.covariance,
        discretised=Discretised(result.law, result.value, result.covariance),
        explanation=f"{result.explanation} {note}.",
        checks=checks,
        derivation=shown,
    )


def _verify_curve(
    problem: Problem, resampling: Scheme, plan: Plan, wanted: Intervals, seed: int, runner: Runner
) -> Verification:
    _experiment(problem, resampling, plan, wanted)
    derivation = derive_curve(problem, wanted.level)
    grid = on_its_grid(problem.fixed())[1]
    experiment, process = _experiment(replace(problem, grid=grid), resampling, plan, wanted), derivation._process
    if derivation.band is not None and process is not None:
        experiment = with_influence(experiment, process.calculation.fine, process.functions(process.calculation.fine))
    covariance = derivation.covariance if derivation.band else None
    simulation = curves.CurveSimulation(
        experiment,
        plan,
        seed,
        runner,
        derivation.labels,
        derivation.value,
        covariance,
        band=derivation.band,
        level=wanted.level,
    )
    return result_of(derivation, simulation, all_judgements(derivation, [] if process is None else simulation.run()))


def _verify_estimator(claim: PythonClaim, plan: Plan, seed: int, runner: Runner) -> Verification:
    experiment, covariance, estimator = claim.experiment, claim.covariance, claim.experiment.estimator
    labels = ("T",) if experiment.width == 1 else tuple(f"T[{i}]" for i in range(experiment.width))
    plan = replace(plan, datasets=plan.datasets or 20, resamples=plan.resamples or 50)
    simulation = Simulation(experiment, plan, seed, runner, labels, None, covariance)
    checks = [*map(Judgement, claim.checks), *simulation.run(judge_bootstrap=False)]
    sizes = simulation.sizes()
    verdict, explanation = concluded(checks, runner.interrupted, bool(sizes))
    return Verification(
        formula=getattr(estimator, "__name__", type(estimator).__name__),
        labels=labels,
        law=claim.law,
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
        rate=nonnormal.rate(sizes),
        coverage=(),
        tolerance=plan.tolerance,
        seed=seed,
        partial=runner.interrupted,
        command="",
        derivation=None,
    )
