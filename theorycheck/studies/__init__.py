"""Studies: short Python files of claims, each with the verdict that it is expected to get."""

from theorycheck.studies.functionals import CLT, Bootstrap, Derivative, Influence, Regular, Value, Variance
from theorycheck.studies.outcomes import ClaimResult, StudyResult
from theorycheck.studies.published import Published, Simulated
from theorycheck.studies.running import run
from theorycheck.studies.study import Study

__all__ = [
    "CLT",
    "Bootstrap",
    "ClaimResult",
    "Derivative",
    "Influence",
    "Published",
    "Regular",
    "Simulated",
    "Study",
    "StudyResult",
    "Value",
    "Variance",
    "run",
]
