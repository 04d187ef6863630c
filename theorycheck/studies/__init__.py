"""Studies: short Python files of claims, each with the verdict that it is expected to get."""

from theorycheck.studies.differentials import Differential
from theorycheck.studies.functionals import CLT, Bootstrap, Derivative, Influence, Regular, Value, Variance
from theorycheck.studies.outcomes import ClaimResult, StudyResult
from theorycheck.studies.published import Published, Simulated
from theorycheck.studies.regions import Matrix, Simplex, Vector
from theorycheck.studies.running import run
from theorycheck.studies.statements import Identity, Implication, Inequality
from theorycheck.studies.study import Study

__all__ = [
    "Bootstrap",
    "CLT",
    "ClaimResult",
    "Derivative",
    "Differential",
    "Identity",
    "Implication",
    "Inequality",
    "Influence",
    "Matrix",
    "Published",
    "Regular",
    "Simplex",
    "Simulated",
    "Study",
    "StudyResult",
    "Value",
    "Variance",
    "Vector",
    "run",
]
