"""The tables of forms. A new node or catalogue entry joins the hunt with one function here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from hunt import nodes
from hunt.drawing import Draw, Form
from hunt.nodes import cdf, corr, cov, mean, median, probability, product_integral, quantile, sd, share, var
from hunt.rows import Array, Undefined
from hunt.terms import Term, absolute, call, clip, column, copy, maximum, minimum, pointwise, sign, term, unknown

Build = Callable[[Draw], Term]
FORMS: list[Form] = []
Z = column("Z")
D = column("D")


def form(needs: str = "", weight: float = 1) -> Callable[[Build], Build]:
    def register(build: Build) -> Build:
        FORMS.append(Form(build, frozenset(needs.split()), weight))
        return build

    return register


# Expectations


@form(weight=2)
def moment(d: Draw) -> Term:
    g, given = d.quantity(), d.perhaps_given()
    return d.pick([mean(g, given=given), var(g, given=given), sd(g, given=given)])


@form(weight=2)
def smooth_expectation(d: Draw) -> Term:
    g = d.quantity()
    u = g - d.centre(g)
    integrand = d.pick([call("tanh", u), u**2, (u / sd(g)) ** 3, call("cos", u), d.other() * call("expit", u)])
    return mean(integrand, "E", given=d.perhaps_given())


@form()
def kinked_expectation(d: Draw) -> Term:
    g = d.quantity()
    edge = d.edge(g)
    return mean(d.pick([absolute(g - edge), maximum(g - edge, 0) ** 2, minimum(g, edge), clip(g - edge, -1, 0.5)]), "E")


@form()
def chance(d: Draw) -> Term:
    condition = d.condition()
    return d.pick([probability(condition), mean(d.other() * condition, "E")])


@form()
def association(d: Draw) -> Term:
    g, h = d.quantity(), d.other()
    slope = cov(g, h) / var(g)
    intercept = mean(h) - slope * mean(g)
    return d.pick([cov(g, h), corr(g, h), slope.spelt(f"ols({h}, {g})[1]"), intercept.spelt(f"ols({h}, {g})[0]")])


# Classes


@form("Z")
def class_wise(d: Draw) -> Term:
    g = d.quantity()
    residual = g - mean(g, by=Z)
    standardised = residual / sd(g, by=Z)
    return d.pick([var(residual), mean(var(g, by=Z) * d.other()), mean(call("tanh", standardised - d.near(0.3)))])


@form("Z")
def shares(d: Draw) -> Term:
    g = d.quantity()
    balanced = mean(g / share(Z)).spelt(f"sum(mean({g}, by=Z), over=Z)")
    return d.pick([mean(share(Z) * g), mean(call("log", share(Z))) * d.inner(), balanced])


@form("Z edges")
def class_wise_quantile(d: Draw) -> Term:
    g = d.quantity()
    threshold = quantile((g - mean(g, by=Z)) / sd(g, by=Z), 0.6 * probability(Z.equals(0)) / mean(share(Z)))
    return d.pick([threshold, mean(median(g, by=Z) * d.other())])


# Quantiles


@form("edges", weight=2)
def plain_quantile(d: Draw) -> Term:
    return quantile(d.quantity(), d.level(), given=d.perhaps_given())


@form("edges", weight=2)
def nested_quantile(d: Draw) -> Term:
    g = d.quantity()
    choice = d.pick(["distance", "scale", "level"])
    if choice == "distance":
        return quantile(absolute(g - d.centre(g)), d.between(0.35, 0.85))
    if choice == "scale":
        return quantile((g - d.centre(g)) / sd(g), d.level())
    return quantile(g, call("expit", d.near(d.between(-1, 1))))


@form("edges")
def named_quantile_statistic(d: Draw) -> Term:
    g, p = d.quantity(), d.between(0.1, 0.3)
    low, high = quantile(g, p), quantile(g, 1 - p)
    trimmed = (mean(clip(g, low, high)) - p * (low + high)) / (1 - 2 * p)
    shortfall = low + mean(maximum(g - low, 0)) / (1 - p)
    return d.pick(
        [
            trimmed.spelt(f"trimmed_mean({g}, {p})"),
            shortfall.spelt(f"expected_shortfall({g}, {p})"),
            median(absolute(g - median(g))).spelt(f"mad({g})"),
        ]
    )


# Pairs and ranks


@form("pairs")
def pair_mean(d: Draw) -> Term:
    g, h = d.quantity(), d.other()
    gap = g - copy(g)
    distance = nodes.project(absolute(gap))
    kernels = [absolute(gap), call("exp", -(gap**2)), sign(gap) * (h - copy(h)), distance**2]
    return mean(d.pick([*kernels, call("tanh", gap - d.near(0.5))]), "E")


@form("pairs")
def ranks(d: Draw) -> Term:
    g, h = d.quantity(), d.other()
    return d.pick([mean(cdf(g) ** 2 * h), cov(cdf(g), g), corr(cdf(g), h), mean(g * cdf(-g) * cdf(g))])


@form("pairs D", weight=0.5)
def two_samples(d: Draw) -> Term:
    g = d.quantity()
    across = D.equals(1) & copy(D).equals(0)
    area = (1 + mean(sign(g - copy(g)), given=across)) / 2
    return d.pick([probability(g > copy(g), given=across), area.spelt(f"auc({g}, D)")])


@form("pairs edges", weight=0.3)
def pair_edge(d: Draw) -> Term:
    g = d.quantity()
    return d.pick([quantile(g + copy(g), d.level()), probability(g > copy(g) + d.near(d.spread(g) / 2))])


# Roots and optima


def _bracket(d: Draw, g: Term) -> tuple[float, float]:
    centre = float(mean(g)(d.pilot))
    return centre - 5 * d.spread(g), centre + 5 * d.spread(g)


@form()
def root(d: Draw) -> Term:
    g, name = d.quantity(), d.name("r")
    u = g - unknown(name)
    p = d.between(0.2, 0.8)
    smooth = [call("tanh", u / sd(g)), call("atan", u * call("exp", d.near(0))), call("expit", u) - p]
    kinked = [clip(u, -d.spread(g), 1.37 * d.spread(g)), p * maximum(u, 0) - (1 - p) * maximum(-u, 0)]
    return nodes.solve(d.pick(smooth + kinked), name, *_bracket(d, g))


@form("D", weight=0.7)
def logistic_root(d: Draw) -> Term:
    g, names, entry = d.quantity(), [d.name("b"), d.name("b")], d.pick([0, 1])
    residual = D - call("expit", unknown(names[0]) + unknown(names[1]) * g)
    coefficient = nodes.solve_system([residual, residual * g], names, entry)
    return d.pick([coefficient, coefficient.spelt(f"logistic_regression(D, {g})[{entry}]")])


@form()
def optimum(d: Draw) -> Term:
    """A convex loss, whose gradient is worked out by hand."""
    g, name = d.quantity(), d.name("m")
    m = unknown(name)
    u = g - m
    penalty = call("exp", d.near(-1.5))
    loss, gradient = d.pick(
        [
            (mean(call("sqrt", 1 + u**2), "E"), u / call("sqrt", 1 + u**2)),
            (mean(u**2, "E") + penalty * m**2, u - penalty * m),
            (mean(u**2 + 2 * maximum(u, 0) ** 2, "E"), u + 2 * maximum(u, 0)),
            (mean(call("softplus", u) - 0.3 * u, "E"), call("expit", u) - 0.3),
        ]
    )
    text = d.pick([f"argmin({loss}, {name})", f"argmax(-{loss}, {name})"])
    return nodes.solve(gradient, name, *_bracket(d, g)).spelt(text)


@form(weight=0.4)
def likelihood(d: Draw) -> Term:
    g, a, b = d.quantity(), d.name("a"), d.name("s")
    positive = call("sqrt", 1 + g**2)
    return d.pick(
        [
            sd(g).spelt(f"argmax(E(loglik({g}, normal({a}, {b}))), [{a}, {b}])[1]"),
            mean(positive).spelt(f"argmax(E(loglik({positive}, exponential({b}))), {b})"),
        ]
    )


# Integrals and suprema


@form("index", weight=0.8)
def integral(d: Draw) -> Term:
    g, index, far = d.quantity(), d.name("t"), d.far()
    t = unknown(index)
    below, above = probability(g <= t), probability(g > t)
    options = [
        (above**2, d.place(g), far),
        (below * above, -far, far),
        (t * below * above, d.place(g, 0.1, 0.3), d.place(g, 0.6, 0.9)),
        (mean(d.other() * (g > t), "E") * below, -far, far),
    ]
    curve, low, high = d.pick(options)
    return nodes.integral(curve, index, low, high, along=g)


@form("index", weight=0.6)
def supremum(d: Draw) -> Term:
    g, index, far = d.quantity(), d.name("t"), d.far()
    t = unknown(index)
    start = d.place(g, 0.05, 0.3)
    revenue = (t - start) * probability(g >= t)
    bump = mean(call("exp", -(((g - t) / d.spread(g)) ** 2)), "E")
    curve, low = d.pick([(revenue, start), (bump, -far)])
    highest = nodes.supremum(curve, index, low, far, along=g)
    return d.pick([highest, (-highest).spelt(f"inf(-{curve}, {index}, {low:.12g}, {far:.12g})")])


# Censoring: X is the time, and D says whether the event was seen.


def _hazard(d: Draw) -> tuple[Term, Term]:
    time = column(d.first)
    return time, D.equals(1) / cdf(-time)


@form("pairs D censoring", weight=1.5)
def survival(d: Draw) -> Term:
    time, h = _hazard(d)
    end = term(d.place(time, 0.4, 0.75))
    alive = product_integral(h, time, at=end)
    deaths = h * product_integral(h, time)
    window = (time > d.place(time, 0.05, 0.3)) * (time <= end)
    return d.pick(
        [
            alive,
            alive.spelt(f"kaplan_meier({time}, D, {end})"),
            mean(h * (time <= end)).spelt(f"nelson_aalen({time}, D, {end})"),
            mean(time * window * deaths, "E"),
        ]
    )


@form("pairs D Z censoring", weight=0.7)
def survival_by_group(d: Draw) -> Term:
    time, group, name = column(d.first), Z.equals(1), d.name("b")
    at_risk = nodes.project(copy(group) * (copy(time) >= time))
    everyone = cdf(-time)
    risk = call("exp", unknown(name)) * at_risk
    cox = nodes.solve(D * (group - risk / (risk + everyone - at_risk)), name, -3, 3)
    logrank = mean(D * (group - at_risk / everyone))
    return d.pick([logrank.spelt(f"logrank({time}, D, {group})"), cox.spelt(f"cox({time}, D, {group})[0]")])


@form("pairs D censoring index", weight=0.2)
def area_under_survival(d: Draw) -> Term:
    time, h = _hazard(d)
    index = d.name("t")
    alive = product_integral(h, time, at=unknown(index)).spelt(f"kaplan_meier({time}, D, {index})")
    return nodes.integral(alive, index, d.place(time, 0.05, 0.2), d.place(time, 0.5, 0.75), along=time)


# Maps


def _leading_vector(matrix: Array) -> Any:
    vector = np.linalg.eigh(matrix)[1][:, -1]
    weighted = vector * [1, np.pi / 4]
    return vector[1] * np.sign(weighted[np.argmax(abs(weighted))])


MATRIX_MAPS: dict[str, Callable[[Array], Any]] = {
    "sqrtm({})[0, 1]": lambda matrix: linalg.sqrtm(matrix)[0, 1],
    "inv({})[0, 1]": lambda matrix: np.linalg.inv(matrix)[0, 1],
    "inv(sqrtm({}))[0, 0]": lambda matrix: np.linalg.inv(linalg.sqrtm(matrix))[0, 0],
    "log(det({}))": lambda matrix: np.log(np.linalg.det(matrix)),
    "trace({0} @ {0})": lambda matrix: np.trace(matrix @ matrix),
    "chol({})[1, 0]": lambda matrix: np.linalg.cholesky(matrix)[1, 0],
    "eigvals({})[1]": lambda matrix: np.linalg.eigvalsh(matrix)[0],
    "eigvecs({})[1, 0]": _leading_vector,
}


@form()
def matrix_map(d: Draw) -> Term:
    g, h, pattern = d.quantity(), d.other(), d.pick(list(MATRIX_MAPS))
    if d.rng.random() < 0.6:
        entries = [var(g), cov(g, h), var(h)]
        text = f"cov([{g}, {h}])"
    else:
        entries = [1 + d.near(1) ** 2, corr(g, h), term(1.5)]
        text = "[[{0}, {1}], [{1}, {2}]]".format(*entries)

    def mapped(a: float, b: float, c: float) -> Any:
        if not a * c - b * b > 1e-4 * (a + c) ** 2:
            raise Undefined
        return MATRIX_MAPS[pattern](np.array([[a, b], [b, c]]))

    return pointwise("", mapped, *entries).spelt(pattern.format(text))


@form(weight=2)
def smooth_map(d: Draw) -> Term:
    if d.rng.random() < 0.5:
        name = d.pick(["exp", "sin", "atan", "expit", "erf", "normal_cdf", "softplus"])
        return call(name, d.near(d.between(-1, 1)))
    a, b = d.inner(), d.inner()
    positive = 1 + b**2
    return d.pick([a - 2 * b, a * b, a / positive, a + call(d.pick(["log", "sqrt", "lgamma", "digamma"]), positive)])


# Curves in the index t


@dataclass(frozen=True)
class Curve:
    """A functional with the free index t, and a range on which it is regular."""

    functional: Term
    low: float
    high: float


def curve(d: Draw) -> Curve:
    g, t = d.quantity(), unknown("t")
    low, high = d.place(g, 0.1, 0.3), d.place(g, 0.6, 0.85)
    options = [
        ("", Curve(probability(g <= t), low, high)),
        ("", Curve(mean(d.other(), given=g > t), low, high)),
        ("", Curve(mean(call("cos", t * g / sd(g))), 0.3, 1.5)),
        ("", Curve(mean(maximum(g - t, 0)) / sd(g), low, high)),
        ("edges", Curve(probability((g - mean(g)) / sd(g) <= t), -0.6, 0.6)),
        ("edges", Curve(quantile(g, t) - mean(g), 0.213, 0.871)),
    ]
    if {"pairs", "D", "censoring"} <= d.allowed:
        time, h = _hazard(d)
        alive = product_integral(h, time, at=t).spelt(f"kaplan_meier({time}, D, t)")
        options.append(("pairs", Curve(alive, d.place(time, 0.1, 0.3), d.place(time, 0.5, 0.7))))
    need, drawn = d.pick([option for option in options if option[0] in {"", *d.allowed}])
    d.used.add(need)
    return drawn
