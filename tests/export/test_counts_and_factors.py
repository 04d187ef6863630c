"""Exported code on a table of counts, and with the classes of a law."""

import numpy as np
import pandas as pd
import pytest

import theorycheck as tc

TABLE = pd.DataFrame({"X": [1, 2, 3, 4, 10, 6], "G": [0, 0, 1, 1, 2, 2], "N": [200, 300, 100, 200, 0, 0]})


def exported(derivation):
    exec(derivation.export("python"), names := {})
    return names["delta_method"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("formula", ["median(X)", "entropy(G)"])
def test_counts_give_the_error_of_the_expanded_table(formula, r_numbers):
    expanded = tc.estimate(formula, TABLE.loc[np.repeat(TABLE.index, TABLE["N"])], resamples=0).se.delta[0]
    derivation = tc.derive(formula, weights="N")
    assert exported(derivation)(TABLE, counts=True)["se"] == pytest.approx(expanded)
    in_r = r_numbers(derivation.export("r") + "show(delta_method(d, counts = TRUE)$se)", TABLE)
    assert np.ravel(in_r) == pytest.approx(expanded)


def test_a_factor_refuses_classes_that_its_law_lacks(r_numbers):
    derivation = tc.derive("ols(X, factor(G))", "G ~ bernoulli(0.5); X ~ normal(G, 1)")
    assert exported(derivation)(TABLE[:4])["estimate"] == pytest.approx([1.5, 2])
    with pytest.raises(ValueError, match="the data have others"):
        exported(derivation)(TABLE)
    script = 'show(delta_method(d[1:4, ])$estimate, inherits(try(delta_method(d), silent = TRUE), "try-error"))'
    assert np.ravel(r_numbers(derivation.export("r") + script, TABLE)) == pytest.approx([1.5, 2, 1])
