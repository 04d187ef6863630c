"""`check`: right claims must be confirmed, and planted slips refuted."""

from __future__ import annotations

from typing import Any

import numpy as np

from hunt import laws
from hunt.cases import Case, Truth, functional, require_verdict
from hunt.rows import Undefined
from hunt.theorems import Theorem, theorem
from hunt.trials.under_laws import judge_numbers

INDEPENDENT = (laws.continuous, laws.discrete, laws.bivariate)


def _theorem(case: Case, *among: Any) -> tuple[Theorem, Truth]:
    law = case.law(*among)
    draw = case.draw(law)
    drawn = theorem(draw)
    return drawn, Truth([drawn.functional], law, draw)


def right_claim(case: Case) -> None:
    """A textbook's formula, under a concrete law, under any(), or with no law at all."""
    drawn, truth = _theorem(case, *INDEPENDENT, laws.strata, laws.clusters)
    law: str | None = truth.law.text
    claim = case.pick([{"influence": drawn.influence}, {"variance": drawn.variance}])
    if truth.law.variance is laws.independent:
        law = case.pick([law, None, truth.law.text.replace(truth.law.noise, "any()", 1)])
    elif "variance" in claim:
        claim = {"variance": f"long_run_var({drawn.influence})"}
    require_verdict(case.product("check", drawn.functional, **claim, law=law), "confirmed")


def printed_claim(case: Case) -> None:
    """Once the oracle has borne out a derivation, what it prints must be confirmed, and a multiple of that refuted."""
    law = case.law()
    draw = case.draw(law, depth=1, without=["index"])
    truth = Truth([functional(draw)], law, draw)
    derived = case.product("derive", truth.entries[0], **truth.options)
    judge_numbers(case, truth, derived)
    kind = case.pick(["influence", "variance"])
    factor = case.pick([1, 1, 1.3])
    claim = derived.claims[kind]
    if factor != 1:
        definitions, separator, last = claim.rpartition("; ")
        claim = f"{definitions}{separator}{factor}*({last})"
    checked = case.product("check", truth.entries[0], **{kind: claim}, **truth.options)
    require_verdict(checked, "confirmed" if factor == 1 else "refuted")


def slip_under_law(case: Case) -> None:
    """A slip of 1%, or one that shows only in a tail or a narrow stretch, of probability 10⁻⁴ to 10⁻³."""
    drawn, truth = _theorem(case, laws.continuous, laws.mixed)
    rows = truth.law.grids(pairs=False)[0]
    order = np.argsort(rows.columns["X"])
    rare, start = case.pick([1e-3, 1e-4]), case.rng.uniform(0.1, 0.9)
    levels = [rare, 1 - rare, start, start + 0.001]
    low, high, left, right = np.interp(levels, np.cumsum(rows.mass[order]), rows.columns["X"][order])
    if right - left < 1e-6:
        raise Undefined
    region = case.pick([f"(X < {low:.7g})", f"(X > {high:.7g})", f"({left:.7g} < X < {right:.7g})"])
    size = f"{abs(truth.influence.value).max():.2g}"
    slips = [
        {"influence": f"{drawn.influence} + {size}*({region} - P({region}))"},
        {"influence": f"{drawn.influence} + {size}*({region} - P({region}))"},
        {"influence": f"1.01*({drawn.influence})"},
        {"variance": f"0.99*({drawn.variance})"},
    ]
    require_verdict(case.product("check", drawn.functional, **case.pick(slips), law=truth.law.text), "refuted")


def general_slip(case: Case) -> None:
    """A claim for all laws that fails only far away, in a narrow stretch, for one sign, or for one shape."""
    drawn, _ = _theorem(case, laws.continuous)
    far = case.pick([60, 250, 1000, 1e5]) * case.pick([1, -1])
    beyond = ">" if far > 0 else "<"
    spot = round(case.rng.uniform(-3, 8), 3)
    regions = [f"(X {beyond} {far})", f"(abs(X - {spot}) < 0.002)", f"max(abs(X) - {abs(far)}, 0)"]
    region = case.pick(regions)
    conditions = ["mean(X) < 0", "mean(X) > 0", "skewness(X) < 0", "sd(X) > 40", "sd(X) < 0.05", "median(X) < -2"]
    slips = [
        {"influence": f"{drawn.influence} + {region} - E({region})"},
        {"variance": f"({drawn.variance})*(1 + E({region}))"},
        {"variance": f"({drawn.variance})*(1 + ({case.pick(conditions)}))"},
        {"influence": f"({drawn.influence})*{case.pick(['sign(mean(X))', 'abs(mean(X))/mean(X)'])}"},
    ]
    law = None if "Z" in drawn.functional.text or "Y" in drawn.functional.text else case.pick([None, "X ~ any()"])
    require_verdict(case.product("check", drawn.functional, **case.pick(slips), law=law), "refuted")


def open_claim(case: Case) -> None:
    """A claim about any smooth function, or about every value of a parameter. The slips hold for only some."""
    drawn, _ = _theorem(case, laws.continuous)
    a, influence = drawn.functional, f"({drawn.influence})"
    edge = case.pick([3, 40, 700])
    formula, right, slips = case.pick(
        [
            (f"g = function(); g({a})", f"g'({a})", [f"abs(g'({a}))", "g'(mean(X) + 1)", f"min(g'({a}), {edge})"]),
            (f"c*{a} + {a}^2", f"(c + 2*{a})", [f"(abs(c) + 2*{a})", f"(min(c, {edge}) + 2*{a})"]),
            (f"atan({a} - c)", f"1/(1 + ({a} - c)^2)", [f"1/(1 + ({a} - max(c, -{edge}))^2)"]),
        ]
    )
    slope = case.pick([right, case.pick(slips)])
    checked = case.product("check", formula, influence=f"{slope}*{influence}", rng=case.seed())
    require_verdict(checked, "confirmed" if slope == right else "refuted")


def assumed_claim(case: Case) -> None:
    """A claim that needs a sign is right where that sign is assumed, and wrong where a weaker or the other one is."""
    drawn, _ = _theorem(case, laws.continuous)
    edge = case.pick([0, 2, -30])
    formula = f"{drawn.functional} + abs(mean(X) - {edge})"
    influence = f"{drawn.influence} + X - mean(X)"
    assume, verdict = case.pick(
        [
            (f"mean(X) > {edge}", "confirmed"),
            (f"mean(X) > {edge + 1}", "confirmed"),
            (f"mean(X) > {edge - 1}", "refuted"),
            (f"mean(X) < {edge}", "refuted"),
        ]
    )
    require_verdict(case.product("check", formula, influence=influence, assume=assume), verdict)


def kernel_claim(case: Case) -> None:
    """The kernel of a curve of means is a covariance. One that is wrong beyond some point must be refuted."""
    law = case.law(laws.continuous)
    draw = case.draw(law)
    g = draw.quantity()
    low, cut, high = draw.place(g, 0.1, 0.2), draw.place(g, 0.4, 0.7), draw.place(g, 0.8, 0.9)
    integrand = case.pick([f"({g} <= {{0}})", f"max({g} - {{0}}, 0)", f"tanh({g} - {{0}})"])
    kernel = f"cov({integrand.format('s')}, {integrand.format('t')})"
    slip = case.pick(["", "", f"*(1 + 0.05*(min(s, t) > {cut}))", "*(1 + 0.05*abs(s - t))"])
    formula = f"E({integrand.format('t')})"
    checked = case.product("check", formula, variance=kernel + slip, law=law.text, over=f"t={low}:{high}")
    require_verdict(checked, "refuted" if slip else "confirmed")
