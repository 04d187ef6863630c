"""The example of each catalogue entry in plain NumPy and SciPy, as one would write it for `scipy.stats.bootstrap`.

`BY_HAND[name](*columns, axis=-1)` takes the columns named by `columns_of(name)`. Observations lie along the last axis,
which is the only one SciPy ever passes, and any leading axes are resamples. The entries of a vector come first in the
result. Nothing here imports theorycheck, so these serve as the tests' oracle and as the benchmarks' baseline.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Legendre
from scipy import optimize, special, stats

Array = np.ndarray[Any, np.dtype[Any]]


def quantile(x: Array, p: Any, keepdims: bool = False) -> Array:
    return np.quantile(x, p, axis=-1, method="inverted_cdf", keepdims=keepdims)


def centred(x: Array) -> Array:
    return x - x.mean(-1, keepdims=True)


def relative(x: Array) -> Array:
    return x / x.mean(-1, keepdims=True)


def one_by_one(function: Callable[..., Any], *columns: Array) -> Array:
    """For the statistics that have no natural vectorised form."""
    rows = zip(*(column.reshape(-1, column.shape[-1]) for column in columns))
    found = np.array([function(*row) for row in rows])
    return found.T.reshape(found.shape[1:] + columns[0].shape[:-1])


def slice_total(ordered: Array, low: float, high: float) -> Array:
    """The integral of the quantile function from low to high."""
    n = ordered.shape[-1]
    return ordered @ np.diff(np.clip(np.arange(n + 1) / n, low, high))


def tail_ratio(x: Array, top: float, bottom: float) -> Array:
    ordered = np.sort(x)
    return slice_total(ordered, 1 - top, 1) / slice_total(ordered, 0, bottom)


def winsorised_mean(x: Array, p: float) -> Array:
    n = x.shape[-1]
    k = int(n * p)
    ends = np.partition(x, [k, n - k - 1])
    return np.clip(x, ends[..., [k]], ends[..., [n - k - 1]]).mean(-1)


def mad(x: Array) -> Array:
    return quantile(abs(x - quantile(x, 0.5, keepdims=True)), 0.5)


def reweighted(x: Array, start: Array, scale: Array, weight: Callable[[Array], Array]) -> Array:
    """Iterate a weighted mean to its fixed point."""
    t = start
    for _ in range(500):
        gap = x - t[..., None]
        w = weight(gap / scale[..., None])
        step = (w * gap).sum(-1) / w.sum(-1)
        t = t + step
        if not np.any(abs(step) > 1e-10 * scale):
            break
    return t


def m_location(x: Array, weight: Callable[[Array], Array]) -> Array:
    return reweighted(x, quantile(x, 0.5), mad(x) / special.ndtri(0.75), weight)


def l_moments(x: Array, *orders: int) -> list[Array]:
    """Each order statistic is weighted by the integral of a shifted Legendre polynomial over its cell."""
    ordered, edges = centred(np.sort(x)), np.linspace(0, 1, x.shape[-1] + 1)
    return [ordered @ np.diff(Legendre.basis(order - 1, domain=[0, 1]).integ()(edges)) for order in orders]


def of_quantiles(x: Array, levels: list[float], combine: Callable[..., Array]) -> Array:
    return combine(*quantile(x, levels))


def median_poverty_gap(x: Array) -> Array:
    ordered, line = np.sort(x), 0.6 * quantile(x, 0.5, keepdims=True)
    poor = (ordered < line).sum(-1, keepdims=True)
    return (1 - np.take_along_axis(ordered, (poor - 1) // 2, -1) / line)[..., 0]


def pearson(x: Array, y: Array) -> Array:
    a, b = centred(x), centred(y)
    return np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))


def partial_correlation(x: Array, y: Array, z: Array) -> Array:
    xy, xz, yz = pearson(x, y), pearson(x, z), pearson(y, z)
    return (xy - xz * yz) / np.sqrt((1 - xz**2) * (1 - yz**2))


def table(x: Array, y: Array) -> Array:
    """Joint shares of two columns of the codes 0, 1, …, as a square table."""
    k = int(max(x.max(), y.max())) + 1
    cells = (k * x + y).astype(int).reshape(-1, x.shape[-1])
    counts = np.bincount((cells + k * k * np.arange(len(cells))[:, None]).ravel(), minlength=k * k * len(cells))
    return counts.reshape(*x.shape[:-1], k, k) / x.shape[-1]


def shares(x: Array) -> Array:
    return np.stack([(x == level).mean(-1) for level in np.unique(x)], -1)


def concordance(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The shares of ordered pairs that are concordant, discordant, and not tied on x."""
    p = table(x, y)
    before = p.cumsum(-2) - p
    lower = before.cumsum(-1) - before
    higher = before.sum(-1, keepdims=True) - before.cumsum(-1)
    return 2 * (p * lower).sum((-2, -1)), 2 * (p * higher).sum((-2, -1)), 1 - (p.sum(-1) ** 2).sum(-1)


def somers_d(x: Array, y: Array) -> Array:
    agree, disagree, untied = concordance(x, y)
    return (agree - disagree) / untied


def goodman_kruskal_gamma(x: Array, y: Array) -> Array:
    agree, disagree, _ = concordance(x, y)
    return (agree - disagree) / (agree + disagree)


def cohens_kappa(x: Array, y: Array) -> Array:
    p = table(x, y)
    chance = np.vecdot(p.sum(-1), p.sum(-2))
    return (np.trace(p, axis1=-2, axis2=-1) - chance) / (1 - chance)


def mutual_information(x: Array, y: Array) -> Array:
    p = table(x, y)
    return special.rel_entr(p, p.sum(-1, keepdims=True) * p.sum(-2, keepdims=True)).sum((-2, -1))


def correlation_ratio(y: Array, x: Array) -> Array:
    gap, groups = centred(y), [x == level for level in np.unique(x)]
    return sum(np.vecdot(gap, g) ** 2 / np.maximum(g.sum(-1), 1) for g in groups) / np.vecdot(gap, gap)


def average(y: Array, weights: Array) -> Array:
    return (y * weights).sum(-1) / weights.sum(-1)


def auc(y: Array, d: Array) -> Array:
    cases = d.sum(-1)
    return (average(stats.rankdata(y, axis=-1), d) - (cases + 1) / 2) / (y.shape[-1] - cases)


def cohens_d(y: Array, d: Array) -> Array:
    first, second = average(y, d), average(y, 1 - d)
    residual = y - np.where(d == 1, first[..., None], second[..., None])
    return (first - second) / residual.std(-1)


def line(y: Array, x: Array, instrument: Array, weights: Array | None = None) -> Array:
    """Intercept and slope, by instrumental variables; by least squares when x is its own instrument."""
    middle_y, middle_x = (v.mean(-1) if weights is None else average(v, weights) for v in (y, x))
    z = centred(instrument) if weights is None else weights * (instrument - average(instrument, weights)[..., None])
    slope = np.vecdot(z, y - middle_y[..., None]) / np.vecdot(z, x - middle_x[..., None])
    return np.stack([middle_y - slope * middle_x, slope])


def fitted(coefficients: Array, x: Array) -> Array:
    return coefficients[0][..., None] + coefficients[1][..., None] * x


def glm(y: Array, x: Array, start: Array, mean: Callable[[Array], Array], variance: Callable[[Array], Array]) -> Array:
    """Newton's method for a canonical link."""
    coefficients = np.stack([start, np.zeros_like(start)])
    for _ in range(50):
        mu = mean(fitted(coefficients, x))
        w = variance(mu)
        step = line((y - mu) / w, x, x, w)
        coefficients = coefficients + step
        if not np.any(abs(step) > 1e-8):
            break
    return coefficients


def logistic(y: Array, x: Array) -> Array:
    return glm(y, x, special.logit(y.mean(-1)), special.expit, lambda mu: mu * (1 - mu))


def median_regression(y: Array, x: Array) -> Array:
    """The dual linear programme, whose multipliers are the coefficients."""
    design = np.stack([np.ones_like(x), x])
    return -optimize.linprog(-y, A_eq=design, b_eq=design.sum(1) / 2, bounds=(0, 1)).eqlin.marginals


def ipw_ate(y: Array, d: Array, x: Array) -> Array:
    e = special.expit(fitted(logistic(d, x), x))
    return average(y, d / e) - average(y, (1 - d) / (1 - e))


def aipw_ate(y: Array, d: Array, x: Array) -> Array:
    e = special.expit(fitted(logistic(d, x), x))
    treated, control = fitted(line(y, x, x, d), x), fitted(line(y, x, x, 1 - d), x)
    return (treated - control + d * (y - treated) / e - (1 - d) * (y - control) / (1 - e)).mean(-1)


def explained_variance(*columns: Array) -> Array:
    data = centred(np.stack(columns, -2))
    values = np.linalg.eigvalsh(data @ data.mT)[..., ::-1]
    return np.moveaxis(values / values.sum(-1, keepdims=True), -1, 0)


def downside(x: Array) -> Array:
    return np.sqrt((np.minimum(x, 0) ** 2).mean(-1))


def durrmeyer(x: Array, p: float, degree: int) -> Array:
    """Each order statistic gets the mass of its cell under a binomial mixture of beta laws."""
    i, edges = np.arange(degree + 1), np.linspace(0, 1, x.shape[-1] + 1)
    mixture = special.betainc(i + 1, degree - i + 1, edges[:, None]) @ stats.binom.pmf(i, degree, p)
    return np.sort(x) @ np.diff(mixture)


def zenga(x: Array) -> float:
    """In each cell of levels, the mean below the cut over the mean above it is a rational function."""
    ordered, n = np.sort(x), len(x)
    nodes, weights = special.roots_sh_legendre(24)
    below = (ordered.cumsum() - ordered)[:, None] + ordered[:, None] * nodes
    count = np.arange(n)[:, None] + nodes
    return 1 - (below / count * (n - count) / (ordered.sum() - below) @ weights).mean()


def wasserstein(y: Array, d: Array) -> float:
    first, second = np.sort(y[d == 1]), np.sort(y[d != 1])
    edges = np.union1d(np.arange(len(first) + 1) * len(second), np.arange(len(second) + 1) * len(first))
    gaps = first[edges[:-1] // len(second)] - second[edges[:-1] // len(first)]
    return np.sqrt(gaps**2 @ np.diff(edges) / edges[-1])


def life_table(time: Array, event: Array) -> tuple[Array, Array, Array]:
    """The distinct times, the hazard at each, and the Kaplan–Meier curve just after it."""
    times, place, leaving = np.unique(time, return_inverse=True, return_counts=True)
    hazard = np.bincount(place, event) / leaving[::-1].cumsum()[::-1]
    return times, hazard, (1 - hazard).cumprod()


def of_life_table(time: Array, event: Array, summary: Callable[[Array, Array, Array], Any]) -> Array:
    return one_by_one(lambda t, d: summary(*life_table(t, d)), time, event)


def cumulative_incidence(time: Array, cause: Array) -> float:
    times, own, _ = life_table(time, cause == 1)
    before = np.append(1, life_table(time, cause != 0)[2][:-1])
    return (before * own)[times <= 2].sum()


def in_risk_set(time: Array, values: Array) -> Array:
    """For each row, the total of the values over the rows whose time is no earlier."""
    place = np.unique(time, return_inverse=True)[1]
    return np.bincount(place, values)[::-1].cumsum()[::-1][place]


def cox_score(time: Array, event: Array, x: Array, beta: float) -> float:
    risk = np.exp(beta * x)
    return (event * (x - in_risk_set(time, x * risk) / in_risk_set(time, risk))).mean()


def cox(time: Array, event: Array, x: Array) -> list[float]:
    return [optimize.brentq(lambda beta: cox_score(time, event, x, beta), -5, 5, xtol=1e-13)]


def probit(y: Array, x: Array) -> Array:
    """Fisher's scoring."""
    coefficients = np.zeros((2, *y.shape[:-1]))
    for _ in range(100):
        index = fitted(coefficients, x)
        p, slope = special.ndtr(index), stats.norm.pdf(index)
        step = line((y - p) / slope, x, x, slope**2 / (p * (1 - p)))
        coefficients = coefficients + step
        if not np.any(abs(step) > 1e-11):
            break
    return coefficients


def negative_binomial(y: Array, x: Array) -> list[float]:
    def scores(theta: Array) -> list[float]:
        mean, size = np.exp(theta[0] + theta[1] * x), np.exp(theta[2])
        residual = (y - mean) / (size + mean)
        of_size = special.digamma(y + size) - special.digamma(size) + np.log(size / (size + mean)) - residual
        return [residual.mean(), (x * residual).mean(), of_size.mean()]

    intercept, slope, log_size = optimize.root(scores, [np.log(y.mean()), 0, 0], tol=1e-13).x
    return [intercept, slope, np.exp(-log_size)]


def two_stages(y: Array, x: Array, *instruments: Array) -> Array:
    z = centred(np.stack(instruments, -2))
    return line(y, x, (np.linalg.solve(z @ z.mT, z @ x[..., None]) * z).sum(-2))


def marginal_effect(y: Array, x: Array) -> Array:
    p = special.expit(fitted(coefficients := logistic(y, x), x))
    return (p * (1 - p)).mean(-1) * coefficients[1:]


def att(y: Array, d: Array, x: Array) -> Array:
    residual = y - fitted(line(y, x, x, 1 - d), x)
    return average(residual, d) - average(residual, (1 - d) * np.exp(fitted(logistic(d, x), x)))


def difference(y: Array, d: Array, among: Any = 1) -> Array:
    return average(y, d * among) - average(y, (1 - d) * among)


def macro_f1(y: Array, prediction: Array) -> Array:
    p = table(y, prediction)
    return (2 * np.diagonal(p, axis1=-2, axis2=-1) / (p.sum(-1) + p.sum(-2))).mean(-1)


def matthews(y: Array, prediction: Array) -> Array:
    p = table(y, prediction)
    rows, columns = p.sum(-1), p.sum(-2)
    spread = (1 - np.vecdot(rows, rows)) * (1 - np.vecdot(columns, columns))
    return (np.trace(p, axis1=-2, axis2=-1) - np.vecdot(rows, columns)) / np.sqrt(spread)


BY_HAND: dict[str, Callable[..., Array]] = {
    "trimmed_mean": lambda x, axis=-1: slice_total(np.sort(x), 0.1, 0.9) / 0.8,
    "winsorised_mean": lambda x, axis=-1: winsorised_mean(x, 0.1),
    "interquartile_mean": lambda x, axis=-1: 2 * slice_total(np.sort(x), 0.25, 0.75),
    "trimean": lambda x, axis=-1: of_quantiles(x, [0.25, 0.5, 0.75], lambda a, m, b: (a + 2 * m + b) / 4),
    "midhinge": lambda x, axis=-1: quantile(x, [0.25, 0.75]).mean(0),
    "huber": lambda x, axis=-1: m_location(x, lambda u: 1.345 / np.maximum(abs(u), 1.345)),
    "biweight": lambda x, axis=-1: m_location(x, lambda u: np.maximum(1 - (u / 4.685) ** 2, 0) ** 2),
    "hodges_lehmann": lambda x, axis=-1: one_by_one(lambda v: quantile(np.add.outer(v, v).ravel(), 0.5) / 2, x),
    "expectile": lambda x, axis=-1: reweighted(x, x.mean(-1), x.std(-1), lambda u: np.where(u > 0, 0.8, 0.2)),
    "geometric_mean": lambda x, axis=-1: np.exp(np.log(x).mean(-1)),
    "harmonic_mean": lambda x, axis=-1: 1 / (1 / x).mean(-1),
    "power_mean": lambda x, axis=-1: np.sqrt(x).mean(-1) ** 2,
    "weighted_mean": lambda y, x, axis=-1: average(y, 1 + x),
    "iqr": lambda x, axis=-1: np.subtract(*quantile(x, [0.75, 0.25])),
    "mad": lambda x, axis=-1: mad(x),
    "mean_absolute_deviation": lambda x, axis=-1: abs(centred(x)).mean(-1),
    "mean_difference": lambda x, axis=-1: 2 * l_moments(x, 2)[0],
    "qn": lambda x, axis=-1: one_by_one(lambda v: quantile(abs(np.subtract.outer(v, v)).ravel(), 0.25), x),
    "cv": lambda x, axis=-1: x.std(-1) / x.mean(-1),
    "dispersion_index": lambda x, axis=-1: x.var(-1) / x.mean(-1),
    "semivariance": lambda x, axis=-1: downside(centred(x)) ** 2,
    "l_scale": lambda x, axis=-1: l_moments(x, 2)[0],
    "central_moment": lambda x, axis=-1: stats.moment(x, 3, axis=-1),
    "skewness": lambda x, axis=-1: stats.skew(x, axis=-1),
    "kurtosis": lambda x, axis=-1: stats.kurtosis(x, axis=-1),
    "bowley": lambda x, axis=-1: of_quantiles(x, [0.25, 0.5, 0.75], lambda a, m, b: (a + b - 2 * m) / (b - a)),
    "moors": lambda x, axis=-1: of_quantiles(
        x, [k / 8 for k in (1, 2, 3, 5, 6, 7)], lambda e1, e2, e3, e5, e6, e7: (e7 - e5 + e3 - e1) / (e6 - e2)
    ),
    "l_skewness": lambda x, axis=-1: np.divide(*l_moments(x, 3, 2)),
    "l_kurtosis": lambda x, axis=-1: np.divide(*l_moments(x, 4, 2)),
    "gini": lambda x, axis=-1: np.sort(x) @ np.arange(1.0 - x.shape[-1], x.shape[-1], 2) / (x.shape[-1] * x.sum(-1)),
    "theil": lambda x, axis=-1: -special.entr(relative(x)).mean(-1),
    "mean_log_deviation": lambda x, axis=-1: np.log(x.mean(-1)) - np.log(x).mean(-1),
    "generalised_entropy": lambda x, axis=-1: x.var(-1) / (2 * x.mean(-1) ** 2),
    "atkinson": lambda x, axis=-1: 1 - np.sqrt(x).mean(-1) ** 2 / x.mean(-1),
    "hoover": lambda x, axis=-1: abs(centred(x)).sum(-1) / (2 * x.sum(-1)),
    "lorenz": lambda x, axis=-1: slice_total(np.sort(x), 0, 0.4) / x.mean(-1),
    "top_share": lambda x, axis=-1: slice_total(np.sort(x), 0.9, 1) / x.mean(-1),
    "palma": lambda x, axis=-1: tail_ratio(x, 0.1, 0.4),
    "quintile_share_ratio": lambda x, axis=-1: tail_ratio(x, 0.2, 0.2),
    "quantile_ratio": lambda x, axis=-1: np.divide(*quantile(x, [0.9, 0.1])),
    "at_risk_of_poverty_rate": lambda x, axis=-1: (x < 0.6 * quantile(x, 0.5, keepdims=True)).mean(-1),
    "median_poverty_gap": lambda x, axis=-1: median_poverty_gap(x),
    "fgt": lambda x, axis=-1: (np.maximum(1 - x / 2, 0) ** 2).mean(-1),
    "watts": lambda x, axis=-1: np.maximum(np.log(2 / x), 0).mean(-1),
    "value_at_risk": lambda x, axis=-1: quantile(x, 0.95),
    "expected_shortfall": lambda x, axis=-1: slice_total(np.sort(x), 0.95, 1) / 0.05,
    "entropic_risk": lambda x, axis=-1: (special.logsumexp(2 * x, axis=-1) - np.log(x.shape[-1])) / 2,
    "sharpe": lambda x, axis=-1: x.mean(-1) / x.std(-1),
    "downside_deviation": lambda x, axis=-1: downside(x),
    "sortino": lambda x, axis=-1: x.mean(-1) / downside(x),
    "omega": lambda x, axis=-1: 1 - x.sum(-1) / np.minimum(x, 0).sum(-1),
    "pearson": lambda x, y, axis=-1: pearson(x, y),
    "partial_correlation": lambda x, y, z, axis=-1: partial_correlation(x, y, z),
    "spearman": lambda x, y, axis=-1: pearson(stats.rankdata(x, axis=-1), stats.rankdata(y, axis=-1)),
    "kendall": lambda x, y, axis=-1: one_by_one(lambda a, b: stats.kendalltau(a, b).statistic, x, y),
    "somers_d": lambda x, y, axis=-1: somers_d(x, y),
    "goodman_kruskal_gamma": lambda x, y, axis=-1: goodman_kruskal_gamma(x, y),
    "concordance_correlation": lambda x, y, axis=-1: (
        1 - ((x - y) ** 2).mean(-1) / (x.var(-1) + y.var(-1) + (x - y).mean(-1) ** 2)
    ),
    "correlation_ratio": lambda y, x, axis=-1: correlation_ratio(y, x),
    "cronbach_alpha": lambda x, y, z, axis=-1: 1.5 * (1 - (x.var(-1) + y.var(-1) + z.var(-1)) / (x + y + z).var(-1)),
    "cohens_kappa": lambda x, y, axis=-1: cohens_kappa(x, y),
    "entropy": lambda x, axis=-1: special.entr(shares(x)).sum(-1),
    "gini_simpson": lambda x, axis=-1: 1 - (shares(x) ** 2).sum(-1),
    "mutual_information": lambda x, y, axis=-1: mutual_information(x, y),
    "auc": lambda y, d, axis=-1: auc(y, d),
    "cohens_d": lambda y, d, axis=-1: cohens_d(y, d),
    "hodges_lehmann_shift": lambda y, d, axis=-1: one_by_one(
        lambda v, g: quantile(np.subtract.outer(v[g == 1], v[g != 1]).ravel(), 0.5), y, d
    ),
    "risk_difference": lambda y, d, axis=-1: average(y, d) - average(y, 1 - d),
    "risk_ratio": lambda y, d, axis=-1: average(y, d) / average(y, 1 - d),
    "odds_ratio": lambda y, d, axis=-1: np.exp(special.logit(average(y, d)) - special.logit(average(y, 1 - d))),
    "ols": lambda y, x, axis=-1: line(y, x, x),
    "r_squared": lambda y, x, axis=-1: pearson(x, y) ** 2,
    "logistic_regression": lambda y, x, axis=-1: logistic(y, x),
    "poisson_regression": lambda y, x, axis=-1: glm(y, x, np.log(y.mean(-1)), np.exp, lambda mu: mu),
    "quantile_regression": lambda y, x, axis=-1: one_by_one(median_regression, y, x),
    "iv": lambda y, x, z, axis=-1: line(y, x, z),
    "ipw_ate": lambda y, d, x, axis=-1: ipw_ate(y, d, x),
    "aipw_ate": lambda y, d, x, axis=-1: aipw_ate(y, d, x),
    "explained_variance": lambda x, y, z, axis=-1: explained_variance(x, y, z),
    "durrmeyer_quantile": lambda x, axis=-1: durrmeyer(x, 0.8, 10),
    "zenga": lambda x, axis=-1: one_by_one(zenga, x),
    "roc": lambda y, d, axis=-1: one_by_one(lambda v, g: (v[g == 1] > quantile(v[g != 1], 0.8)).mean(), y, d),
    "wasserstein": lambda y, d, axis=-1: one_by_one(wasserstein, y, d),
    "nelson_aalen": lambda t, d, axis=-1: of_life_table(t, d, lambda times, h, _: h[times <= 1].sum()),
    "kaplan_meier": lambda t, d, axis=-1: of_life_table(t, d, lambda times, h, _: (1 - h[times <= 1]).prod()),
    "rmst": lambda t, d, axis=-1: of_life_table(
        t, d, lambda times, _, s: np.append(1, s) @ np.diff([0, *np.minimum(times, 2), 2])
    ),
    "survival_quantile": lambda t, d, axis=-1: of_life_table(t, d, lambda times, _, s: times[s <= 0.6 + 1e-12][0]),
    "cumulative_incidence": lambda t, k, axis=-1: one_by_one(cumulative_incidence, t, k),
    "logrank": lambda t, d, z, axis=-1: one_by_one(lambda a, b, c: cox_score(a, b, c, 0), t, d, z),
    "cox": lambda t, d, x, axis=-1: one_by_one(cox, t, d, x),
    "probit_regression": lambda y, x, axis=-1: probit(y, x),
    "negative_binomial_regression": lambda y, x, axis=-1: one_by_one(negative_binomial, y, x),
    "two_stage_least_squares": lambda y, x, z, w, axis=-1: two_stages(y, x, z, w),
    "average_marginal_effects": lambda y, x, axis=-1: marginal_effect(y, x),
    "att": lambda y, d, x, axis=-1: att(y, d, x),
    "difference_in_differences": lambda y, d, z, axis=-1: difference(y, d, z) - difference(y, d, 1 - z),
    "cuped": lambda y, d, x, axis=-1: difference(y - line(y, x, x)[1][..., None] * x, d),
    "prediction_powered_mean": lambda y, x, d, axis=-1: average(x, 1 - d) + average(y - x, d),
    "f1": lambda y, d, axis=-1: 2 * (y * d).sum(-1) / (y + d).sum(-1),
    "macro_f1": lambda y, x, axis=-1: macro_f1(y, x),
    "matthews": lambda y, x, axis=-1: matthews(y, x),
    "brier": lambda y, x, axis=-1: ((x - y) ** 2).mean(-1),
    "autocorrelation": lambda x, axis=-1: pearson(x[..., 1:], x[..., :-1]),
}


def columns_of(name: str) -> list[str]:
    """The variables of the entry's example, in the order in which its function takes them."""
    return [argument.upper() for argument in inspect.signature(BY_HAND[name]).parameters if argument != "axis"]
