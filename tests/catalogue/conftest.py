import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from theorycheck.designs.simulated import design_of
from theorycheck.exact.problem import pose
from theorycheck.language import graph, lags
from theorycheck.language.catalogue import CATALOGUE

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def by_hand():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "by_hand.py")))


@pytest.fixture(params=[entry for entry in CATALOGUE.values() if entry.topic != "user"], ids=lambda entry: entry.name)
def entry(request):
    return request.param


@pytest.fixture
def draws(entry):
    """203 rows from the entry's law: no level in an example times 203 is whole, so values at the cuts count in part."""
    problem = pose(entry.example, entry.law, None).fixed()
    observed = graph.by_name(lags.origin(variable)[0] for variable in problem.formula.variables)
    sample = design_of(problem.law, observed, None).draw(problem.law, np.random.default_rng(1), (203,))
    return {variable.name: np.asarray(column, dtype=float) for variable, column in sample.items()}
