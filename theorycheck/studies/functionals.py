"""Claims about a functional, which the engine decides. It is imported on use, so that studies are listed quickly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from theorycheck.errors import InputError
from theorycheck.results import Check, formulas_shown, jsonable, overall
from theorycheck.studies.kinds import Context, Kind
from theorycheck.studies.outcomes import Finding

if TYPE_CHECKING:
    from theorycheck.simulation.outcome import Verification


def _subject(kind: Any) -> str:
    more = ((" over", getattr(kind, "over", None)), (" under", kind.law), (", weighted by", kind.weights))
    return str(kind.formula) + "".join(f"{words} {given}" for words, given in more if given)


@dataclass(frozen=True)
class _Formula(Kind):
    formula: Any
    claim: Any
    law: str | None = None
    _: KW_ONLY
    parameters: Mapping[str, Any] | None = None
    weights: str | None = None
    assume: str | None = None

    @property
    def subject(self) -> str:
        return f"{_subject(self)}{f', assuming {self.assume}' if self.assume else ''}: {self.claim}"

    def checked(self, context: Context, **claim: Any) -> Finding:
        from theorycheck.claims.checking import check

        options: dict[str, Any] = {"law": self.law, "parameters": self.parameters, "weights": self.weights, **claim}
        with formulas_shown(context.keeps_results):
            result = check(self.formula, **options, assume=self.assume, rng=context.seed, progress=context.progress)
        return self.found(
            result.verdict,
            "algebra and autodiff" if result.symbolic else "quadrature and autodiff",
            " ".join([result.explanation, *result.warnings]),
            cause=result.cause,
            counterexample=jsonable(result.counterexample),
            diagnosis=result.diagnosis,
            command=result.command,
            result=result,
        )


@dataclass(frozen=True)
class Variance(_Formula):
    """The asymptotic variance, or covariance matrix, of `formula` is `claim`: under `law`, or else in general.

    With `over`, the formula is a curve and the claim its kernel.
    """

    _: KW_ONLY
    over: Any = None

    def examine(self, context: Context) -> Finding:
        return self.checked(context, variance=self.claim, over=self.over)


@dataclass(frozen=True)
class Influence(_Formula):
    """The influence function of `formula` is `claim`. `at` is an observation at which it must hold too."""

    _: KW_ONLY
    at: Mapping[str, Any] | None = None

    def examine(self, context: Context) -> Finding:
        return self.checked(context, influence=self.claim, at=self.at)


@dataclass(frozen=True)
class Derivative(Influence):
    """The Hadamard derivative of `formula` is `claim`, in which Delta(g) stands for ∫ g dΔ.

    The derivative is linear, so it is determined by the directions Δ = δₓ − F, in which Delta(g) = g(x) − E g.
    """

    def examine(self, context: Context) -> Finding:
        from theorycheck.exact.problem import pose
        from theorycheck.language import graph
        from theorycheck.language.formula import read

        if not isinstance(self.claim, str):
            raise InputError('A derivative is claimed as text, such as "2*mean(X)*Delta(X)".')
        if self.weights is not None:
            raise InputError("A derivative cannot be claimed under weights. Use Influence.")
        problem = pose(self.formula, self.law, self.parameters)
        averaged = read(_without_delta(self.claim, "E({0})"), problem.setting, problem.formula, "claim")
        if any(map(graph.is_random, averaged.outputs)):
            raise InputError(
                "In a derivative the observation appears only inside Delta(…) or an expectation. "
                "For a function of the observation, use Influence."
            )
        return self.checked(context, influence=_without_delta(self.claim, "(({0}) - E({0}))"), at=self.at)


def _without_delta(claim: str, template: str) -> str:
    from theorycheck.language import syntax

    text, statements = syntax.parse(claim, "claim")
    calls = [call for one in statements for call in one.find_data("call") if call.children[0] in ("Delta", "Δ")]
    unread = len(text)
    for call in sorted(calls, key=lambda call: -call.meta.start_pos):
        start, end = call.meta.start_pos, call.meta.end_pos
        if len(call.children) != 2 or end > unread or getattr(call.children[1], "data", "") == "keyword":
            raise InputError("Delta takes one function of the observation, with no Delta in it, as in Delta(X <= c).")
        # A call's span takes in any brackets round it, so the argument is found from the name.
        name: Any = call.children[0]
        around = text.count("(", start, name.start_pos)
        for _ in range(around):
            end = text.rindex(")", start, end)
        end = text.rindex(")", start, end) + 1
        inside = text[text.index("(", name.end_pos) + 1 : end - 1].rstrip(", ")
        text, unread = text[: name.start_pos] + template.format(inside) + text[end:], name.start_pos
    return text


@dataclass(frozen=True)
class Value(_Formula):
    """Under `law`, the functional `formula` has the value `claim`, which may be another functional."""

    def examine(self, context: Context) -> Finding:
        import numpy as np

        from theorycheck.exact.calculation import Calculation
        from theorycheck.exact.problem import pose
        from theorycheck.exact.regularity import assess
        from theorycheck.language import graph
        from theorycheck.language.formula import Formula, read, require_values
        from theorycheck.quadrature.classes import specialise

        problem = pose(self.formula, self.law, self.parameters, self.weights)
        claim = read(self.claim, problem.setting, problem.formula, "claim")
        law, formula = problem.fixed(claim.variables).law, problem.formula
        require_values(claim.parameters, list(self.parameters or ()))
        if law is None or claim.shape != formula.shape or any(map(graph.is_random, claim.outputs)):
            raise InputError("Value needs a law, and a claim that is a number or a functional of the formula's shape.")
        if law.failure:
            return self.found("non-regular", "quadrature", law.failure, cause="non-stationary")
        if law.is_stand_in:
            raise InputError("Value needs a stationary law with an explicit form: Gaussian, or of finite memory.")
        both = (*formula.outputs, *claim.outputs)
        calculation, sides = Calculation(Formula(formula.text, both, (len(both),)), law), specialise(both, law)
        with np.errstate(all="ignore"):
            if (flaw := assess(calculation)) is not None and flaw.cause == "undefined":
                return self.found("non-regular", "quadrature", flaw.explanation, cause=flaw.cause)
            while True:
                true, claimed = np.reshape([calculation.fine.value(side) for side in sides], (2, -1))
                noise = np.reshape([calculation.noise(side) for side in sides], (2, -1)).sum(axis=0)
                size = np.maximum(abs(true), abs(claimed))
                # Far from the origin, the spread says what counts as a difference.
                slack = 1e-9 * np.fmin(size, 1e3 * calculation.sd[: len(size)]) + 1e-15 * size
                gaps, tolerance = abs(true - claimed), 3 * noise + slack + np.finfo(float).tiny
                if not np.isfinite(gaps + tolerance).all():
                    return self.found("inconclusive", "quadrature", "One side is undefined under this law.")
                i = int(np.argmax(gaps / tolerance))
                digits = 15 if tolerance[i] < gaps[i] < 1e-6 * size[i] else 8
                figures = f"The value is {true[i]:.{digits}g} and the claim gives {claimed[i]:.{digits}g}"
                if gaps[i] > 10 * tolerance[i]:
                    example: dict[str, Any] = {
                        "law": str(law),
                        "parameters": self.parameters,
                        "entry": formula.labels[i],
                    }
                    example |= {"claimed": float(claimed[i]), "true": float(true[i])}
                    return self.found("refuted", "quadrature", f"{figures}, under {law}.", counterexample=example)
                # A value that is zero by cancellation has no size, so there the functional's spread sets the scale.
                sharp = tolerance <= np.where(size > noise, 3e-4 * size, 1e-9 * calculation.sd[: len(size)])
                if gaps[i] <= tolerance[i] and sharp.all():
                    return self.found("confirmed", "quadrature", f"{figures}, equal to within {tolerance[i]:.1g}.")
                if not calculation.refine():
                    return self.found("inconclusive", "quadrature", f"{figures}, but only to {tolerance.max():.1g}.")


@dataclass(frozen=True)
class Regular(Kind):
    """`formula` is differentiable at `law`, with a finite variance that is not zero. Nothing is simulated."""

    formula: Any
    law: str
    _: KW_ONLY
    parameters: Mapping[str, Any] | None = None
    weights: str | None = None
    over: Any = None

    @property
    def subject(self) -> str:
        return _subject(self)

    def examine(self, context: Context) -> Finding:
        from theorycheck.exact.derivation import derive

        with formulas_shown(context.keeps_results):
            result = derive(self.formula, self.law, parameters=self.parameters, weights=self.weights, over=self.over)
        if result.verdict is None:
            raise InputError('Regularity depends on the law. Give one, such as "X ~ normal(0, 1)".')
        more = {"cause": result.cause, "command": result.command, "result": result}
        return self.found(result.verdict, "quadrature and autodiff", result.explanation, **more)


@dataclass(frozen=True)
class _Simulated(Kind):
    """Claims with equal arguments read one simulation. The options are those of `verify`."""

    formula: Any
    law: str
    _: KW_ONLY
    parameters: Mapping[str, Any] | None = None
    n: Sequence[int] | int | None = None
    replicates: int | None = None
    datasets: int | None = None
    resamples: int | None = None
    tolerance: float = 0.1
    scheme: str = "ordinary"
    strata: str | Sequence[str] | None = None
    m: int | None = None
    weights: str | None = None
    over: Any = None

    headline: ClassVar[str]

    @property
    def subject(self) -> str:
        return _subject(self)

    def bears(self, check: Check) -> bool:
        return True

    def verification(self, context: Context) -> Verification:
        from theorycheck.simulation.verification import verify

        if not isinstance(self.law, str):
            raise InputError('A limit theorem needs a law to simulate from, such as "X ~ normal(0, 1)".')
        key = (repr(vars(self)), context.seed)
        if key not in context.shared:
            with formulas_shown(context.keeps_results):
                result = verify(**vars(self), rng=context.seed, progress=context.progress)
            if result.partial:
                raise KeyboardInterrupt
            context.shared[key] = result
        return context.shared[key]

    def examine(self, context: Context) -> Finding:
        result = self.verification(context)
        checks = [check for check in result.checks if self.bears(check)]
        verdict = overall(check.verdict for check in checks)
        deciding = [check for check in checks if check.verdict == verdict]
        if verdict == "confirmed":
            deciding = [check for check in checks if check.about == self.headline]
        if not deciding:
            return self.found("inconclusive", "simulation", f"The {self.headline} check did not run.", result=result)
        more = {"cause": result.cause, "command": result.command, "result": result}
        return self.found(verdict, "simulation", deciding[0].evidence, **more)


@dataclass(frozen=True)
class CLT(_Simulated):
    """√n·(Tₙ − T) has the derived normal limit: by autodiff, the Monte Carlo covariance and the remainder."""

    headline = "variance"

    def bears(self, check: Check) -> bool:
        return check.about != "bootstrap"


@dataclass(frozen=True)
class Bootstrap(_Simulated):
    """The central limit theorem holds, and the bootstrap's covariance tends to that of the limit."""

    headline = "bootstrap"
