"""One result of each kind, made once, with small simulations."""

import dataclasses
import functools
import warnings

import numpy as np
import pytest

import theorycheck as tc
from theorycheck import studies, thresholds

SMALL = {"n": [50, 200], "replicates": 400, "datasets": 4, "resamples": 40, "rng": 1}
HOSTILE = r"<script>alert(1)</script><img src=x>&amp;$\frac{$}体"
CLASSES = "Z ~ categorical(0.3, 0.7); e ~ gamma(3, 1); X = 1 - Z + (2 - Z)*e"


def _data():
    rng = np.random.default_rng(0)
    return {HOSTILE: np.r_[rng.normal(size=120), rng.normal(50, 1, 80)], "group": ["_a"] * 120 + ["<b>$^$"] * 80}


def _study():
    study = studies.Study(HOSTILE)
    options = {key: value for key, value in SMALL.items() if key != "rng"}
    study.claim("clt", HOSTILE, studies.CLT("median(X)", "X ~ normal(0, 1)", **options))
    study.claim("bootstrap", "It works.", studies.Bootstrap("median(X)", "X ~ normal(0, 1)", **options))
    study.claim("wrong", "It is 1.", studies.Variance("mean(X)", "1", "X ~ normal(0, 2)"))
    study.claim("crashes", "It cannot be read.", studies.Variance("mean(", "1"))
    return studies.run(study)


_MAKERS = {
    "no law": lambda: tc.derive("sqrtm(cov([X, Y]))"),
    "long": lambda: tc.derive("mean(" + "*".join(f"(X{i} + 1)" for i in range(12)) + ")/" + "var(" + "w" * 60 + "*X0)"),
    "median": lambda: tc.verify("median(X)", "X ~ normal(1, 2)", **SMALL),
    "classes": lambda: tc.derive("quantile((X - mean(X, by=Z))/sd(X, by=Z), P(Z == 1))", CLASSES),
    "surface": lambda: tc.derive("cov(X, Y)", "X ~ normal(0, 1); Y ~ uniform(-1, 1)"),
    "vector": lambda: tc.derive("[mean(X*Y*W), median(Y)]", "X ~ normal(1, 1); Y ~ gamma(3, 1); W ~ uniform(0, 1)"),
    "constant entry": lambda: tc.verify("[mean(X), 1]", "X ~ bernoulli(0.3)", **SMALL),
    "coverage": lambda: tc.verify("mean(X)", "X ~ poisson(2)", coverage=["wald", "percentile"], level=0.9, **SMALL),
    "chi-square": lambda: tc.verify("mean(X)^2", "X ~ normal(0, 1)", **SMALL),
    "undefined": lambda: tc.verify("log(mean(X))", "X ~ normal(-1, 1)", **SMALL),
    "no mean": lambda: tc.verify("mean(X)", "X ~ student_t(1)", **SMALL),
    "atom": lambda: tc.verify("median(X)", "X ~ poisson(2)", **SMALL),
    "partial": lambda: dataclasses.replace(_made("median"), sizes=(), rate=None, partial=True),
    "estimator": lambda: tc.verify(np.mean, "X ~ normal(0, 1)", variance=1, **SMALL),
    "sweep": lambda: tc.sweep("mean(X)^2", "X ~ normal(m, 1)", {"m": [2, 0, 1]}, **SMALL),
    "wrong influence": lambda: tc.check("mean(X)^2", influence="X - mean(X)", law="X ~ normal(3, 1)"),
    "wrong in two": lambda: tc.check("mean(X*Y)", influence="X*Y", law="X ~ normal(3, 1); Y ~ uniform(0, 1)"),
    "wrong variance": lambda: tc.check("var(X)", variance="2*var(X)^2", law="X ~ exponential(1)"),
    "estimate": lambda: tc.estimate("mean(x)", {"x": [1, 2, 3, 6, 9, 4, 4]}, resamples=300, rng=1),
    "constant data": lambda: tc.estimate("mean(x)", {"x": [5.0] * 9}, resamples=50, rng=1),
    "no resamples": lambda: tc.estimate("mean(x)", {"x": [1, 2, 3]}, resamples=0),
    "bootstrap": lambda: tc.bootstrap("median(x)", {"x": np.arange(30)}, resamples=200, rng=1),
    "hostile law": lambda: tc.derive(f"median(`{HOSTILE}`)", f"`{HOSTILE}` ~ gamma(2, 1)"),
    "hostile thresholds": lambda: thresholds.fit(_data(), value=HOSTILE, by="group", alpha=0.2, resamples=50, rng=1),
    "hostile study": _study,
    "curve": lambda: tc.verify("P(X <= t)", "X ~ gamma(3, 1)", over="t=0:8:9", **SMALL),
    "not tight": lambda: tc.derive("quantile(X, t)", "X ~ normal(0, 1)", over="t=0:1:9"),
    "band": lambda: tc.estimate(f"P(`{HOSTILE}` <= t)", _data(), over="t=-2:2", resamples=50, rng=1),
    "supremum": lambda: tc.derive("sup(abs(P(X <= t) - t), t, 0, 1)", "X ~ uniform(0, 1)"),
}


@functools.cache
def _made(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tc.DegenerateDataWarning)
        return _MAKERS[name]()


@pytest.fixture(scope="session")
def made():
    return _made


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def case_names():
    return list(_MAKERS)


@pytest.fixture(params=_MAKERS)
def case(request):
    return request.param
