"""Cases whose regularity is known from theory: those that have no normal limit, and those that only just have one."""

from __future__ import annotations

from scipy import stats

from hunt import laws, oracle
from hunt.cases import Case, require_verdict
from hunt.drawing import between
from hunt.outcomes import Finding, Outcome


def irregular(case: Case) -> None:
    noise, distribution = laws.family(case.rng)
    a, b = between(case.rng, -3, 3), between(case.rng, 0.5, 3)
    power, tail = case.pick([1, 2, 3]), between(case.rng, 1.2, 1.95)
    normal = f"X ~ normal({a}, {b})"
    options = [
        (f"(mean(X) - {a})^2", normal),
        (f"cos(median(X) - {a})", normal),
        (f"abs(sd(X) - {b})", normal),
        (f"max(mean(X), {a})", normal),
        ("max(mean(X), mean(Y))", f"X ~ {noise}; Y ~ {noise}"),
        ("corr(X, Y)^2", f"X ~ {noise}; Y ~ normal({a}, {b})"),
        ("var(mean(X, by=Z))", f"Z ~ categorical(0.3, 0.7); X ~ {noise}"),
        ("eigvals(cov([X, Y]))[0]", f"X ~ {noise}; Y ~ {noise}"),
        (f"E(X^{power})", f"X ~ student_t({power * tail:.2f})"),
        (f"log(E(X^{power}))", f"X ~ pareto({power * tail:.2f}, {b})"),
        (f"E(1/X^{power})", f"X ~ gamma({power * tail:.2f}, {b})"),
        ("median(X)", f"X ~ binomial({2 * power + 1}, 0.5)"),
        ("median(X)", f"B ~ bernoulli(0.5); e ~ uniform(0, {b}); X = e + B*{b + 1}"),
        (f"sup(abs(P(X <= t) - normal_cdf((t - {a})/{b})), t, {a - 4 * b:.2f}, {a + 4 * b:.2f})", normal),
        ("mean(X)", f"e ~ {noise}; X = lag(X) + e - {distribution.mean():.2f}"),
    ]
    formula, law = case.pick(options)
    require_verdict(case.product("derive", formula, law=law), "non-regular")


def second_order(case: Case) -> None:
    """Where the first derivative vanishes, n·(Tₙ − T) tends to a known multiple of χ² with known degrees of freedom."""
    a, b, p = between(case.rng, -3, 3), between(case.rng, 0.5, 3), between(case.rng, 0.2, 0.8)
    normal = f"X ~ normal({a}, {b})"
    classes = f"Z ~ categorical({p / 2:.3f}, {p / 2:.3f}, {1 - p:.2f}); {normal}"
    formula, law, weight, freedom = case.pick(
        [
            (f"1 - cos(mean(X) - {a})", normal, b**2 / 2, 1),
            (f"(median(X) - {a})^2", normal, b**2 / (4 * stats.norm.pdf(0) ** 2), 1),
            (f"(mean(X) - {a})^2 + 2*(sd(X) - {b})^2", normal, b**2, 2),
            ("corr(X, Y)^2", f"{normal}; Y ~ gamma({1 + b}, 1)", 1, 1),
            ("var(mean(X, by=Z))", classes, b**2, 2),
            (f"E((X - {a})*(copy(X) - {a}))", normal, b**2, 1),
        ]
    )
    result = case.product("derive", formula, law=law)
    require_verdict(result, "non-regular")
    if result.limit is None:
        raise Finding(Outcome.INCONCLUSIVE, f"No limit is given. {result.explanation}")
    critical = oracle.exactly(weight * stats.chi2.ppf(0.95, freedom))
    critical.require(result.limit.critical, "limit.critical", 6 * result.limit.error + oracle.SLOPE_FLOOR * weight)


def heavy_but_regular(case: Case) -> None:
    """The heavy moment is estimated, but has no first-order effect; or the influence function is bounded."""
    freedom, slope = between(case.rng, 2.6, 4), between(case.rng, -1, 1)
    heavy = f"student_t({freedom})"
    options = [
        ("mean(X)/sd(X)", f"X ~ {heavy}"),
        ("ols(Y, X)[1]", f"X ~ {heavy}; e ~ normal(0, 1); Y = 1 + {slope}*X + e"),
        ("cov(X, Y)/var(X)", f"X ~ {heavy}; e ~ logistic(0, 1); Y = {slope}*X + e"),
        ("corr(X, Y)", f"X ~ {heavy}; Y ~ normal(0, 1)"),
        ("corr(X, lag(X))", f"e ~ {heavy}; X = {slope * 0.7:.2f}*lag(X) + e"),
        (
            case.pick(["mad(X)", "huber(X)", "trimmed_mean(X, 0.2)", "E(atan(X - median(X))^2)"]),
            f"X ~ cauchy({slope}, 1)",
        ),
        (f"argmin(E(max(X - m, 0)^2 + {freedom}*max(m - X, 0)^2), m)", f"X ~ {heavy}"),
    ]
    formula, law = case.pick(options)
    require_verdict(case.product("derive", formula, law=law), "confirmed")
