"""Sections 4.1 and 5: the empirical process, and what standardising by estimated moments does to it."""

import itertools

from theorycheck.studies import Bootstrap, Derivative, Influence, Regular, Study, Value, Variance

SQUARE = "U ~ uniform(0, 1); V ~ uniform(0, 1)"
SKEWED = "X ~ gamma(3, 1)"
CLASSES = "Z ~ categorical(0.2, 0.8); e ~ gamma(4, 1); X = 1 - Z + (2 - Z)*e"
RANGE = "t=-1:3:9"
PAIR = "X ~ logistic(1, 1); e ~ normal(0, 1); Y = X/2 + e"
CLASS_PAIR = "Z ~ categorical(0.3, 0.7); X ~ logistic(1 - Z, 1); e ~ normal(0, 1); Y = X/2 + (1 + Z)*e"

TRUNCATED = "V = X*(abs(X) <= tau); mu = E(V)"
INTEGRAL = f"{TRUNCATED}; E((X - mu)^2*(abs(X) <= tau))"
H = f"{TRUNCATED}; sigma = sd(V); y = mu + sigma*x; P(X <= y)"
MOVED = "dmu = Delta(V); dsigma = (Delta(V^2) - 2*mu*dmu)/(2*sigma)"

MOMENTS = "V = [X, Y]; mu = E(V); R = sqrtm(cov(V)); x = [x1, x2]; y = mu + R @ x"
ORTHANT = "P((X <= y[0]) & (Y <= y[1]))"
H_PAIR = f"{MOMENTS}; {ORTHANT}"
RESIDUAL_PAIR = f"{MOMENTS}; U = inv(R) @ (V - mu); P((U[0] <= x1) & (U[1] <= x2))"
MOVED_PAIR = (
    "dS = Delta(outer(V - mu, V - mu)); I = identity(R); dR = unvec(inv(kron(I, R) + kron(R.T, I)) @ vec(dS)); "
    "dy = Delta(V) + dR @ x"
)


def residual_process(classwise: bool, bivariate: bool, truncated: bool) -> str:
    """The residuals' distribution function at s and at t, whose covariance is that of the limit process."""
    by, names = ", by=Z" * classwise, "XY" if bivariate else "X"
    kept = ", ".join(f"{name}*(abs({name}) <= tau)" if truncated else name for name in names)
    if not bivariate:
        return f"V = {kept}; U = (X - mean(V{by}))/sd(V{by}); [P(U <= s), P(U <= t)]"
    events = ", ".join(f"P((U[0] <= {at}1) & (U[1] <= {at}2))" for at in "st")
    return f"V = [{kept}]; U = inv(sqrtm(cov(V{by}))) @ ([X, Y] - mean(V{by})); [{events}]"


def bridge(covariance: str, u: tuple[float, float], v: tuple[float, float]) -> Variance:
    """`covariance` is a formula in the points {0} and {1}."""
    rows = (f"[{covariance.format(a, 'u')}, {covariance.format(a, 'v')}]" for a in "uv")
    return Variance(
        f"u = {list(u)}; v = {list(v)}; [P((U <= u[0]) & (V <= u[1])), P((U <= v[0]) & (V <= v[1]))]",
        f"[{', '.join(rows)}]",
        SQUARE,
    )


def add_to(study: Study) -> None:
    printed = "(min({0}[0], {1}[0]) - {0}[0]*{1}[0])*(min({0}[1], {1}[1]) - {0}[1]*{1}[1])"
    corrected = "min({0}[0], {1}[0])*min({0}[1], {1}[1]) - {0}[0]*{1}[0]*{0}[1]*{1}[1]"
    study.claim(
        "bridge-covariance",
        "The standard Brownian bridge on the unit cube has covariance Π(u_i ∧ v_i − u_i v_i).",
        bridge(printed, (0.5, 0.5), (0.5, 0.5)),
        source="Section 4.1",
        expect="refuted",
    )
    study.claim(
        "bridge-covariance-corrected",
        "It has covariance Π(u_i ∧ v_i) − Π u_i v_i.",
        bridge(corrected, (0.5, 0.5), (0.2, 0.9)),
        bridge(corrected, (0.3, 0.6), (0.7, 0.85)),
        source="Section 4.1, corrected",
    )

    study.claim(
        "truncated-covariance",
        "The integral of (x − μ)² over [−τ, τ] equals E(X^(τ) − μ)², where X^(τ) = X·1{|X| ≤ τ}.",
        Value(INTEGRAL, "E((V - mu)^2)", "X ~ normal(1, 1)", parameters={"tau": 2}),
        source="Section 5.1",
        expect="refuted",
    )
    study.claim(
        "truncated-covariance-corrected",
        "It is less by μ² P(|X| > τ). The estimator and Lemma A.3 use E(X^(τ) − μ)².",
        *(
            Value(INTEGRAL, "E((V - mu)^2) - mu^2*P(abs(X) > tau)", law, parameters={"tau": tau})
            for law, tau in [("X ~ normal(1, 1)", 2), (SKEWED, 4), ("X ~ laplace(-1, 2)", 2.5)]
        ),
        source="Section 5.1, corrected",
    )

    at, at_pair = {"tau": 6, "x": 0.5}, {"x1": 0.5, "x2": -0.25}
    study.claim(
        "residual-derivative",
        "H(F)(x) = F(μ + Σ^½ x) has derivative H′(Δ)(x) = μ′(Δ) + (Σ^½)′(Δ) x.",
        Derivative(H, f"{MOVED}; dmu + dsigma*x", SKEWED, parameters=at),
        source="Theorem 5.1",
        expect="refuted",
    )
    study.claim(
        "residual-derivative-corrected",
        "H′(Δ)(x) = Δ(y) + ∇F(y)·(μ′(Δ) + (Σ^½)′(Δ) x), where y = μ + Σ^½ x.",
        Derivative(H, f"{MOVED}; Delta(X <= y) + density(X, at=y)*(dmu + dsigma*x)", parameters=at),
        Derivative(
            H_PAIR,
            f"{MOVED_PAIR}; gradient = [E(dirac(X, y[0])*(Y <= y[1])), E(dirac(Y, y[1])*(X <= y[0]))]; "
            "Delta((X <= y[0]) & (Y <= y[1])) + gradient @ dy",
            PAIR,
            parameters=at_pair,
        ),
        source="Theorem 5.1, corrected",
    )
    # Σ^½ maps the orthant below x to a cone, which is an orthant only if Σ is diagonal.
    study.claim(
        "residual-representation",
        "For vectors too, the residuals have distribution function F(μ + Σ^½ x).",
        Value(RESIDUAL_PAIR, ORTHANT, "X ~ normal(0, 1); Y ~ normal(X, 1)", parameters={"x1": 0, "x2": 0}),
        source="Section 5.1",
        expect="refuted",
    )
    study.claim(
        "residual-representation-corrected",
        "They do if Σ is diagonal, which covers the one measurement that the thresholds use.",
        Value(RESIDUAL_PAIR, ORTHANT, "X ~ gamma(3, 1); Y ~ logistic(1, 2)", parameters=at_pair),
        Value("P((X - mean(X))/sd(X) <= 0.5)", "P(X <= mean(X) + sd(X)*0.5)", SKEWED),
        source="Section 5.1, corrected",
    )

    process = [
        (residual_process(classwise, False, False), law) for classwise, law in [(False, SKEWED), (True, CLASSES)]
    ]
    terms = "x = [s, t]; psi = density(U, at=x); a = U + x*(U^2 - 1)/2; level = P(U <= x)"
    points = {"s": -0.5, "t": 1}
    study.claim(
        "residual-influence",
        "With marginal or class-wise moments, the residual process has influence 1{U ≤ x} − Ψ(x) + ψ(x) a(x), "
        "where a(x) = U + x(U² − 1)/2.",
        *(Influence(f, f"{terms}; (U <= x) - level + psi*a", law, parameters=points) for f, law in process),
        source="Sections 5.1 and 5.2, derived here",
    )
    covariance = (
        f"{terms}; M = E(outer(U <= x, psi*a)); "
        "[[level[0], level[0]], level] - outer(level, level) + M + M.T + outer(psi, psi)*E(outer(a, a))"
    )
    study.claim(
        "residual-covariance",
        "Its covariance function is Ψ(s ∧ t) − Ψ(s)Ψ(t) + ψ(t) E[a(t); U ≤ s] + ψ(s) E[a(s); U ≤ t] "
        "+ ψ(s)ψ(t) E[a(s)a(t)].",
        *(Variance(f, covariance, law, parameters=points) for f, law in process),
        source="Sections 5.1 and 5.2, derived here",
    )

    curves = [f"U = (X - mean(X{by}))/sd(X{by}); P(U <= t)" for by in ("", ", by=Z")]
    kernel = (
        "a(x) = density(U, at=x)*(U + x*(U^2 - 1)/2); "
        "P(U <= min(s, t)) - P(U <= s)*P(U <= t) + E(a(t)*(U <= s)) + E(a(s)*(U <= t)) + E(a(s)*a(t))"
    )
    study.claim(
        "residual-kernel",
        "That is the kernel of the whole process on [−1, 3].",
        *(Variance(curve, kernel, law, over=RANGE) for curve, law in zip(curves, (SKEWED, CLASSES))),
        source="Sections 5.1 and 5.2, derived here",
    )
    study.claim(
        "residual-process",
        "With H′ corrected, the residual process converges as a process, and so does its bootstrap.",
        *(Bootstrap(curve, law, over=RANGE) for curve, law in zip(curves, (SKEWED, CLASSES))),
        source="Theorems 5.1 and 6.1, Section 5.2",
    )

    checks = []
    for classwise, bivariate, truncated in itertools.product((False, True), repeat=3):
        words = ["class-wise" if classwise else "marginal", *["bivariate"] * bivariate, *["truncated"] * truncated]
        formula = residual_process(classwise, bivariate, truncated)
        study.derivation(
            "-".join(["residuals", *words]),
            f"The residual process and its covariance function: {', '.join(words)}",
            formula,
        )
        values = {"s1": 0.5, "s2": -0.25, "t1": 0, "t2": 1} if bivariate else points
        checks.append(
            Regular(formula, CLASS_PAIR if classwise else PAIR, parameters=values | ({"tau": 3} if truncated else {}))
        )
    study.claim(
        "residual-derivations",
        "Each of the eight derived influence functions of the residual process agrees with automatic differentiation.",
        *checks,
        source="Sections 5.1 and 5.2, derived here",
    )
