"""Published numbers."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from theorycheck.studies import Published, Simulated, Study


def result(printed, compute, rng=0):
    return Study("test").claim("a", "A statement.", Published(printed, compute)).run(rng)


@pytest.mark.parametrize(
    ("printed", "value", "verdict"),
    [
        ("0.3", 0.34, "confirmed"),
        ("0.30", 0.34, "refuted"),
        ("1.50", np.array([1.5]), "confirmed"),
        ("0.12", 0.125, "confirmed"),
        ("0.13", 0.125, "confirmed"),
        ("−1.108", -1.1088, "refuted"),
        ("9.7%", 0.0971, "confirmed"),
        ("9.7%", 9.7, "refuted"),
        ("1.2e3", 1240, "confirmed"),
        ("1", math.nan, "inconclusive"),
        ("0.083", Simulated(0.085, 0.001), "confirmed"),
        ("0.083", Simulated(0.0875, 0.001), "inconclusive"),
        ("0.083", Simulated(0.124, 0.001), "refuted"),
        ("0.083", Simulated(0.083, 0.05), "inconclusive"),
    ],
)
def test_the_printed_digits_set_the_tolerance(printed, value, verdict):
    found = result(printed, lambda: value)
    assert (found.verdict, found.error) == (verdict, None)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-1e4, 1e4), st.integers(0, 6))
def test_a_rounded_number_is_confirmed_and_a_misprint_refuted(value, places):
    assert result(f"{value:.{places}f}", lambda: value).verdict == "confirmed"
    assert result(f"{value + 2 * 10**-places:.{places}f}", lambda: value).verdict == "refuted"


def test_one_wrong_cell_refutes_a_table_and_is_named():
    assert result({"a": "1", "b": "2.0"}, lambda: {"b": 2.5, "a": 1}).counterexample == {"b": "2.5, printed as 2.0"}


def test_a_simulation_gets_the_seed():
    assert result("7", lambda rng: rng, rng=7).verdict == "confirmed"


@pytest.mark.parametrize(
    ("printed", "compute", "words"),
    [(0.3, lambda: 0.3, "as text"), ("0.3", 0.3, "a function"), ({"a": "1", "b": "2"}, lambda: [1], "2 numbers")],
)
def test_a_malformed_claim_says_what_to_change(printed, compute, words):
    assert words in result(printed, compute).error


def test_a_series_is_read_by_its_labels():
    printed = {"a": "1", "b": "2"}
    assert result(printed, lambda: pd.Series({"b": 2, "a": 1})).verdict == "confirmed"
    assert result(printed, lambda: pd.Series({"b": 1, "a": 2})).verdict == "refuted"
    assert "the labels are c" in result(printed, lambda: pd.Series({"c": 1})).error
