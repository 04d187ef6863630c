"""Break each symbolic rule, and require that the autodiff check notices."""

from dataclasses import replace

import pytest
import sympy as sp

import theorycheck as tc
from theorycheck.autodiff.contamination import _Contaminated
from theorycheck.language import graph
from theorycheck.language import operators as op
from theorycheck.sampling import plug_in
from theorycheck.symbolic import derivatives, edges, matrix_rules

ONE = "Z ~ categorical(0.3, 0.7); X ~ gamma(3 + Z, 1)"
TWO = "X ~ gamma(3, 1); Y ~ normal(X/2, 1)"
OFF = sp.Rational(1001, 1000)


@pytest.fixture(autouse=True)
def no_remembered_derivations():
    forget = (derivatives.linearise.cache_clear, sp.core.cache.clear_cache)
    for clear in forget:
        clear()
    yield
    for clear in forget:
        clear()


def test_every_node_has_a_rule_in_all_three_routes():
    registries = [vars(derivatives._ChainRule)["rule"].dispatcher, vars(_Contaminated)["rule"].dispatcher, plug_in.rule]
    # The notation for survival formulas has nodes of its own, which become these before any route sees them.
    of_language = {node for node in graph.Node.__subclasses__() if node.__module__ == graph.Node.__module__}
    assert set(graph.NODES) == {*of_language, graph.Integral, graph.Supremum} - {graph.OverIndex}
    for node in graph.NODES:
        # Under a law, a share becomes one probability for each class before autodiff sees it.
        # An integral becomes a sum over a few values of its index.
        assert [node in table.registry for table in registries] == [
            True,
            node not in (graph.Share, graph.Integral),
            True,
        ]


NODE_CASES = {
    graph.Expectation: "var(X)",
    graph.Share: "E(X*share(Z))",
    graph.Projection: "E(X*cdf(X))",
    graph.Quantile: "quantile(X, 0.3)",
    graph.Root: "solve(tanh(X - t), t)",
    graph.Map: "a = mean(X)^2 + 1; a*var(X)",
    graph.MatrixMap: "inv(cov([X, Z]))[0, 1]",
    graph.Integral: "integral(P(X <= t)^2, t, 1, 3)",
    graph.Supremum: "sup(t*E(exp(-t*X)), t, 0.1, 3)",
}


@pytest.mark.parametrize("kind", graph.NODES, ids=lambda kind: kind.__name__)
@pytest.mark.slow
def test_a_node_rule_that_is_off_by_a_thousandth_is_refuted(kind, monkeypatch):
    assert tc.derive(NODE_CASES[kind], ONE).verdict == "confirmed"
    derivatives.linearise.cache_clear()
    original = vars(derivatives._ChainRule)["rule"].dispatcher

    def broken(self, node, weights):
        return original.dispatch(type(node))(self, node, [OFF * w for w in weights] if type(node) is kind else weights)

    monkeypatch.setattr(derivatives._ChainRule, "rule", broken)
    assert tc.derive(NODE_CASES[kind], ONE).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "law"),
    [("P(X <= mean(X))", ONE), ("E(X, given=X > median(X))", ONE), ("P(X + Y <= sd(X))", TWO), ("median(X)", ONE)],
)
def test_a_wrong_boundary_term_is_refuted(formula, law, monkeypatch):
    original = edges.boundary_term
    monkeypatch.setattr(edges, "boundary_term", lambda *arguments: OFF * original(*arguments))
    # A quantile at a moving level, so that a factor common to all boundary terms does not cancel.
    assert tc.derive(f"{formula} + quantile(X, expit(mean(X)/9))", law).verdict == "refuted"


def test_a_pair_that_counts_once_is_refuted(monkeypatch):
    monkeypatch.setattr(derivatives, "_is_symmetric", lambda expr: True)
    assert tc.derive("E(X*abs(X - copy(X)))", ONE).verdict == "refuted"


def test_a_wrong_restriction_to_the_edge_is_refuted(monkeypatch):
    original = edges.Edge.restrict
    monkeypatch.setattr(edges.Edge, "restrict", lambda edge, e: original(replace(edge, right=edge.right * OFF), e))
    assert tc.derive("E(X*(X > mean(X)))", ONE).verdict == "refuted"


@pytest.mark.parametrize(
    "formula",
    ["sqrtm(S)[0, 1]", "inv(S)[0, 1]", "chol(S)[1, 0]", "eigvals(S)[1]", "eigvecs(S)[0, 0]", "det(kron(S, S))"],
)
def test_a_wrong_matrix_rule_is_refuted(formula, monkeypatch):
    formula = f"S = cov([X, Y]); {formula}"
    assert tc.derive(formula, TWO).verdict == "confirmed"
    derivatives.linearise.cache_clear()
    original = matrix_rules.pull_back
    monkeypatch.setattr(
        matrix_rules, "pull_back", lambda *a: [w * (OFF if i else 1) for i, w in enumerate(original(*a))]
    )
    assert tc.derive(formula, TWO).verdict == "refuted"


def test_the_commuting_shortcut_for_the_matrix_root_is_refuted(monkeypatch):
    monkeypatch.setattr(matrix_rules, "jacobian", lambda kind, root, eye, kron, inverse: inverse(kron(eye, 2 * root)))
    assert tc.derive("sqrtm(cov([X, Y]))[0, 1]", TWO).verdict == "refuted"


@pytest.mark.parametrize(
    ("operator", "call"),
    [
        (op.Magnitude, "abs(X - m)"),
        (op.Larger, "max(X, m)"),
        (op.Smaller, "min(m, X)"),
        (op.Expit, "expit(X - m)"),
        (op.NormalCdf, "normal_cdf(X - m)"),
        (op.NormalDensity, "normal_density(X - m)"),
        (op.NormalQuantile, "X*normal_quantile(m/9)"),
    ],
)
def test_a_wrong_pointwise_derivative_is_refuted(operator, call, monkeypatch):
    original = operator.fdiff
    monkeypatch.setattr(operator, "fdiff", lambda self, index=1: OFF * original(self, index))
    assert tc.derive(f"m = mean(X); E({call})", ONE).verdict == "refuted"
