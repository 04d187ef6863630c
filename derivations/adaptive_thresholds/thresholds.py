"""Theorems 4.2, 5.2 and 6.1: the limit law of the estimated thresholds, in closed form and by simulation."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from theorycheck.studies import CLT, Bootstrap, ClaimResult, Derivative, Influence, Regular, Study, Variance

# A rare class and a common one. The errors are skewed, so that the estimated mean and sd are correlated.
CLASSES = "Z ~ categorical(0.2, 0.8); e ~ gamma(4, 1)"
ALPHA = {"alpha": 0.25}
LEVELS = "p = P(Z == [0, 1]); Q = sum(p^2); s = (1 - alpha)*p/Q"
RESIDUAL = "U = (X - mean(X))/sd(X)"
CLASS_RESIDUAL = "U = (X - mean(X, by=Z))/sd(X, by=Z)"
CLASS_MOMENTS = (
    "mu = [mean(X, given=Z == 0), mean(X, given=Z == 1)]; sigma = [sd(X, given=Z == 0), sd(X, given=Z == 1)]"
)

# The standardised thresholds c, followed where moments are estimated by the raw thresholds μ + σc.
KNOWN = f"{LEVELS}; quantile(U, s)", f"{CLASSES}; U = (e - 4)/2"
MARGINAL = f"{LEVELS}; {RESIDUAL}; c = quantile(U, s); join(c, mean(X) + sd(X)*c)", f"{CLASSES}; X = 1 + 2*e"
CLASS_WISE = (
    f"{LEVELS}; {CLASS_RESIDUAL}; {CLASS_MOMENTS}; c = quantile(U, s); join(c, mu + sigma*c)",
    f"{CLASSES}; X = 1 - Z + (2 - Z)*e",
)
NAMES = ("c₁", "c₂", "t₁", "t₂")

# B comes from the quantile, L from the class shares, A from the moments, and M joins the first to the last.
BLOCKS = """
psi = density(U, at=c); a = U + c*(U^2 - 1)/2; one = [1, 1]
B = ([[s[0], s[0]], s] - outer(s, s))/outer(psi, psi)
L = outer(s/psi, s/psi)*(diag(1/p) - 1 - 2*(outer(p, one) + outer(one, p))/Q + 4*sum(p^3)/Q^2)
A = 1 + (outer(c, one) + outer(one, c))*E(U^3)/2 + outer(c, c)*(E(U^4) - 1)/4
M = E(outer((U <= c)/psi, a))
""".lstrip().replace("\n", "; ")


def level(k: str, rule: str = "proportional") -> str:
    """The level of class k, for any number of classes: Σ p_j w_j is the mean score of the observation's class."""
    own, mean = {
        "proportional": (f"P(Z == {k})", "E(share(Z))"),
        "gamma": (f"P(Z == {k})^gamma", "E(share(Z)^gamma)"),
        "modified": (f"(low*({k} <= k0) + high*({k} > k0))", "E(low*(Z <= k0) + high*(Z > k0))"),
    }[rule]
    return f"(1 - alpha)*{own}/{mean}"


def only(entries: str, case: tuple[str, str]) -> str:
    """The case's formula, with other entries as its value."""
    return f"{case[0].rpartition(';')[0]}; {entries}"


def simulated(limit: ClaimResult) -> list[list[Any]]:
    rows: list[list[Any]] = [["moments", "entries", "n", "derived", "Monte Carlo", "± se", "bootstrap", "± se"]]
    for name, finding in zip(("known", "marginal", "class-wise"), limit.findings, strict=True):
        result = finding.result
        size = result.sizes[-1]
        for i, j in zip(*np.triu_indices(len(result.labels))):
            spreads = (size.monte_carlo, size.bootstrap)
            figures = [x for one in spreads for x in (one.covariance[i, j], float(f"{one.covariance_se[i, j]:.2g}"))]
            rows.append([name, f"{NAMES[i]}, {NAMES[j]}", size.n, result.covariance[i, j], *figures])
    return rows


def cost_of_ignoring(known: ClaimResult, estimated: ClaimResult) -> list[list[Any]]:
    """Taking μ and σ as known gives Theorem 4.2's variance for c, and σ² times it for the raw threshold."""
    from theorycheck.exact.derivation import derive

    rows: list[list[Any]] = [["moments", "threshold", "variance", "if ignored", "ratio of se", "coverage of 95%"]]
    naive, normal = np.diag(known.result.covariance), NormalDist()
    scales = ["[sd(X), sd(X)]", f"{CLASS_MOMENTS}; sigma"]
    for name, scale, finding in zip(("marginal", "class-wise"), scales, estimated.findings):
        sigma = np.asarray(derive(scale, finding.result.law).value)
        for entry, true, ignoring in zip(NAMES, np.diag(finding.result.covariance), [*naive, *sigma**2 * naive]):
            ratio = math.sqrt(ignoring / true)
            rows.append([name, entry, true, ignoring, ratio, 2 * normal.cdf(normal.inv_cdf(0.975) * ratio) - 1])
    return rows


def add_to(study: Study) -> None:
    theorem = f"pk = P(Z == k); Q = E(share(Z)); c = quantile(U, {level('k')})"
    # Σ_j p_j Δ_j is the integral of the observation's own class share.
    derivative = "f = density(U, at=c); -Delta(U <= c)/f + (1 - alpha)*(Delta(Z == k)*Q - 2*pk*Delta(share(Z)))/(f*Q^2)"
    study.claim(
        "threshold-derivative",
        "T_k has derivative −Δ_U(c)/f(c) + (1 − α)(Δ_k Q − 2 p_k Σ p_j Δ_j)/(f(c) Q²), where Q = Σ p_j².",
        Derivative(theorem, derivative, parameters={"alpha": 0.3, "k": 0}),
        source="Theorem 4.2",
    )
    three = "Z ~ categorical(0.2, 0.3, 0.5); U ~ gamma(2 + Z, 1)"
    others = {"gamma": {"gamma": 0.5}, "modified": {"k0": 1, "low": 0.4, "high": 0.5}}
    study.claim(
        "other-rules",
        "The γ-proportional and modified rules are differentiable too, with the derivatives that this study derives.",
        *(
            Regular(f"quantile(U, {level('k', rule)})", three, parameters=ALPHA | {"k": 2} | more)
            for rule, more in others.items()
        ),
        source="Section 4",
    )
    study.claim(
        "threshold-clt",
        "With known moments, the estimated thresholds are jointly asymptotically normal.",
        CLT(*KNOWN, parameters=ALPHA),
        source="Theorem 4.2",
    )
    study.claim(
        "residual-clt",
        "With H′ corrected, so are the standardised and raw thresholds from marginal or class-wise residuals.",
        CLT(*MARGINAL, parameters=ALPHA),
        CLT(*CLASS_WISE, parameters=ALPHA),
        Regular(
            f"V = X*(abs(X) <= tau); U = (X - mean(V, by=Z))/sd(V, by=Z); {LEVELS}; quantile(U, s)",
            CLASS_WISE[1],
            parameters=ALPHA | {"tau": 15},
        ),
        source="Theorem 5.2, Section 5.2",
    )
    study.claim(
        "bootstrap-consistency",
        "The bootstrap is consistent for them. Each resample standardises X*, where the paper prints U*.",
        *(Bootstrap(*case, parameters=ALPHA) for case in (KNOWN, MARGINAL, CLASS_WISE)),
        source="Theorem 6.1",
    )

    influence = "(s - (U <= c))/psi + s*((Z == [0, 1])/p + 1 - 2*share(Z)/Q)/psi - a"
    study.claim(
        "threshold-influence",
        "With marginal or class-wise residuals, c_k has influence (s_k − 1{U ≤ c_k})/ψ(c_k) "
        "+ s_k(1{Z = k}/p_k + 1 − 2p_Z/Q)/ψ(c_k) − U − c_k(U² − 1)/2.",
        *(Influence(only("c", case), BLOCKS + influence, case[1], parameters=ALPHA) for case in (MARGINAL, CLASS_WISE)),
        source="Section 5, derived here",
    )
    study.claim(
        "threshold-covariance",
        "The standardised thresholds have covariance B + L + A + M + Mᵀ, from quantile, shares and moments.",
        *(
            Variance(only("c", case), BLOCKS + "B + L + A + M + M.T", case[1], parameters=ALPHA)
            for case in (MARGINAL, CLASS_WISE)
        ),
        source="Section 5, derived here",
    )
    study.claim(
        "raw-threshold-covariance",
        "The raw thresholds have covariance σ²(B + L) with marginal moments, "
        "and σ_k σ_l (B + L − A + diag(A_kk/p_k)) with class-wise ones.",
        Variance(only("mean(X) + sd(X)*c", MARGINAL), BLOCKS + "var(X)*(B + L)", MARGINAL[1], parameters=ALPHA),
        Variance(
            only("mu + sigma*c", CLASS_WISE),
            BLOCKS + "outer(sigma, sigma)*(B + L - A + diag(diag(A)/p))",
            CLASS_WISE[1],
            parameters=ALPHA,
        ),
        source="Section 5, derived here",
    )
    study.claim(
        "ignoring-estimation",
        "A shortcut that the paper rightly avoids: the covariance B + L for known moments also serves for residuals.",
        Variance(only("c", CLASS_WISE), BLOCKS + "B + L", CLASS_WISE[1], parameters=ALPHA),
        source="not in the paper",
        expect="refuted",
    )

    study.table(
        "covariance",
        "n × covariance of the standardised (c) and raw (t) thresholds",
        simulated,
        claims=["bootstrap-consistency"],
    )
    study.table(
        "ignoring-estimation",
        "What it costs to treat the estimated mean and sd as known",
        cost_of_ignoring,
        claims=["threshold-clt", "residual-clt"],
    )

    for rule, name in [("proportional",) * 2, ("gamma", "γ-proportional"), ("modified",) * 2]:
        study.derivation(f"{rule}-rule", f"T_k for the {name} rule", f"quantile(U, {level('k', rule)})")
    own = "p_{0} = P(Z == {0}); s_{0} = (1 - alpha)*p_{0}/Q; c_{0} = quantile(U, s_{0})"
    both = f"Q = E(share(Z)); {own.format('k')}; {own.format('l')}"
    raw = ", ".join(f"mean(X, given=Z == {k}) + sd(X, given=Z == {k})*c_{k}" for k in "kl")
    for name, scale, formula in [
        ("marginal", "standardised", f"{RESIDUAL}; {both}; [c_k, c_l]"),
        ("marginal", "raw", f"{RESIDUAL}; {both}; mean(X) + sd(X)*[c_k, c_l]"),
        ("class-wise", "standardised", f"{CLASS_RESIDUAL}; {both}; [c_k, c_l]"),
        ("class-wise", "raw", f"{CLASS_RESIDUAL}; {both}; [{raw}]"),
    ]:
        title = f"The joint covariance of the {scale} thresholds of classes k and l, with {name} moments"
        study.derivation(f"thresholds-{name}-{scale}", title, formula)
