"""Sections 2 and 3, and Lemma A.1: the rules, when they exist, and their error rates.

Class k has share p_k, level s_k and threshold c_k = Ψ⁻¹(s_k). A rule exists when every level is below 1.
"""

from typing import Any

from theorycheck.studies import Identity, Implication, Inequality, Simplex, Study, Value, Vector

UNIT = "(0, 1)"
SHARES = {"p": Simplex(), "alpha": UNIT}
PROPORTIONAL = "s = (1 - alpha)*p/sum(p^2)"
GAMMA = "s = (1 - alpha)*p^gamma/sum(p*p^gamma)"
# The k0 smallest classes get the score `low`, the others `high`.
MODIFIED = "small = rank <= k0; score = low*small + high*(1 - small); s = (1 - alpha)*score/sum(p*score)"
SPLITS = [(3, 1), (3, 2), (4, 2), (5, 3)]
# Ψ and Ψ⁻¹ for a symmetric law and for a skewed one, Gumbel's.
ERROR_LAWS = [("normal_cdf({})", "normal_quantile({})"), ("exp(-exp(-({})))", "(-log(-log({})))")]


def modified(classes: int, k0: int) -> dict[str, Any]:
    """The options of a statement about the modified rule with this many classes, k0 of them small."""
    over = {"p": Simplex(ascending=True), "alpha": UNIT, "k0": k0, "low": UNIT, "high": UNIT}
    return {"over": over | {"rank": list(range(1, classes + 1))}, "where": MODIFIED, "sizes": [classes]}


def modified_rule_exists(premise: str, classes: int, k0: int, **options: Any) -> Implication:
    scores = ["low < high", "low/high >= (sum(p*small) - p[0])/sum(p*small)"]
    return Implication(premise, "s < 1", given=scores, **modified(classes, k0), **options)


def power_bounds(cdf: str, inverse: str) -> list[Inequality]:
    """Every c under the bound is `bound - slack` and every g under its bound is a `part` of it, edges included."""
    over = {"p": Simplex(), "beta": Vector("[0.001, 0.999]"), "shift": Vector("[0, 4]"), "scale": Vector("[0.5, 2]")}
    bound = f"bound = shift + scale*{inverse.format('beta')}"
    power = f"power = 1 - {cdf.format('(c - shift)/scale')}"
    from_g = f"g = part*p*{cdf.format('bound')}; c = {inverse.format('g/p')}"
    conclusions = ["power >= 1 - beta", "sum(p*power) >= 1 - sum(p*beta)"]
    options: dict[str, Any] = {"sizes": (2, 3), "points": 100}
    ways = [({"slack": Vector("[0, 2]")}, "c = bound - slack"), ({"part": Vector("(0, 1]")}, from_g)]
    return [Inequality(conclusions, over=over | more, where=f"{bound}; {c}; {power}", **options) for more, c in ways]


def add_to(study: Study) -> None:
    study.claim(
        "false-alarm-rate",
        "The proportional, γ-proportional and modified rules have false-alarm rate α.",
        Identity("sum(p*(1 - s))", "alpha", over=SHARES, where=PROPORTIONAL, points=100),
        Identity("sum(p*(1 - s))", "alpha", over=SHARES | {"gamma": "(0, 1]"}, where=GAMMA, points=100),
        *(Identity("sum(p*(1 - s))", "alpha", **modified(*split), points=100) for split in SPLITS),
        Value(
            f"p = P(Z == [0, 1, 2]); {PROPORTIONAL}; P(U > sum(quantile(U, s)*(Z == [0, 1, 2])))",
            "alpha",
            "Z ~ categorical(0.2, 0.35, 0.45); U ~ gamma(3, 1)",
            parameters={"alpha": 0.25},
        ),
        source="Section 2.1, Appendix A.1",
    )
    study.claim(
        "gamma-admissibility",
        "A smaller γ admits more class distributions: the largest level does not rise as γ falls.",
        Inequality(
            "max((1 - alpha)*p^smaller/sum(p*p^smaller)) <= max(s)",
            over=SHARES | {"gamma": "(0, 1]", "part": "(0, 1]"},
            where=f"smaller = part*gamma; {GAMMA}",
            sizes=(2, 3, 5),
            points=400,
        ),
        source="Section 2.1",
    )

    two: dict[str, Any] = {"over": {"p": Simplex(ascending=True), "alpha": UNIT}, "where": PROPORTIONAL, "sizes": [2]}
    study.claim(
        "two-class-existence",
        "With two classes the proportional rule exists if α ≤ min p.",
        Implication("alpha <= min(p)", "s < 1", first={"p": [0.2, 0.8], "alpha": 0.05}, **two),
        source="Section 2.1",
        expect="refuted",
    )
    study.claim(
        "two-class-existence-corrected",
        "For p₁ ≤ p₂ it exists exactly when α > p₁(p₂ − p₁)/p₂. So α ≥ min p suffices.",
        Implication("alpha > p[0]*(p[1] - p[0])/p[1]", "s < 1", **two),
        Implication("s < 1", "alpha > p[0]*(p[1] - p[0])/p[1]", **two),
        Implication("alpha >= min(p)", "s < 1", **two),
        source="Section 2.1, corrected",
    )

    thresholds = SHARES | {"c": Vector("[-4, 4]")}
    study.claim(
        "level-constraint",
        "If Σ Ψ(c_k) p_k ≤ α, the false-alarm rate is at most α.",
        Implication(
            "sum(normal_cdf(c)*p) <= alpha",
            "sum((1 - normal_cdf(c))*p) <= alpha",
            over=thresholds,
            first={"p": [0.2, 0.8], "alpha": 0.05, "c": [-2, -2]},
        ),
        source="Theorem 3.1(i)",
        expect="refuted",
    )
    study.claim(
        "level-constraint-corrected",
        "If Σ Ψ(c_k) p_k ≥ 1 − α, the false-alarm rate is at most α.",
        # For any Ψ, since only the levels s = Ψ(c) enter.
        Implication("sum(s*p) >= 1 - alpha", "sum((1 - s)*p) <= alpha", over=SHARES | {"s": Vector("[0, 1]")}),
        source="Theorem 3.1(i), corrected",
    )
    study.claim(
        "power-bound",
        "If c_k ≤ Δ_k + Σ_k Ψ⁻¹(β_k), or g_k ≤ p_k Ψ of that bound, class k has power at least 1 − β_k, "
        "and the marginal power is at least 1 − Σ p_k β_k.",
        *(part for law in ERROR_LAWS for part in power_bounds(*law)),
        source="Theorem 3.1",
    )

    edge = {"p": [0.1, 0.2, 0.7], "alpha": 0.1, "low": 0.2, "high": 0.3}
    study.claim(
        "modified-rule-exists",
        "If p₁ ≤ α and the scores satisfy the lemma's condition, every level of the modified rule is below 1.",
        modified_rule_exists("p[0] <= alpha", 3, 2, first=edge),
        source="Lemma A.1",
        expect="refuted",
    )
    study.claim(
        "modified-rule-exists-corrected",
        "The same holds if p₁ < α.",
        *(modified_rule_exists("p[0] < alpha", *split) for split in SPLITS),
        source="Lemma A.1, corrected",
    )
