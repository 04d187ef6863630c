"""The autodiff route: T under (1 − t)F + t·δₓ, differentiated in t by JAX. It knows no rule for any statistic."""

from theorycheck.autodiff.contamination import directional_derivative, influence

__all__ = ["directional_derivative", "influence"]
