"""What to say to someone who writes a formula as they would in R, in NumPy or on paper."""

from __future__ import annotations

from collections.abc import Iterable

from theorycheck.errors import InputError, suggestion

_HABITS = {
    "c": " A vector is written [a, b].",
    "f": " A density is written density(X, at=c).",
    "F": " A distribution function is written cdf(X, at=c).",
    "I": " A condition in brackets counts as 0 or 1: (X > 0).",
    "ifelse": " A condition in brackets counts as 0 or 1: (X > 0)*a + (X <= 0)*b.",
    "total": " There are no totals over rows. Multiply mean(X) by the size of the population.",
    "std": " Did you mean sd?",
    "ln": " Did you mean log?",
    "pnorm": " Did you mean normal_cdf?",
    "dnorm": " Did you mean normal_density?",
    "qnorm": " Did you mean normal_quantile?",
    "function": " An abstract function gets a line of its own: g = function().",
    "gamma": " For log Γ write lgamma; for the law's log density, loglik(X, gamma(a, s)).",
}
NO_TOTAL = "sum adds the entries of a vector, not the rows, so here it does nothing." + _HABITS["total"]


def unknown_function(name: str, known: Iterable[str]) -> InputError:
    hint = (
        _HABITS.get(name)
        or suggestion(name, known)
        or f" To multiply, write *. To define it, write {name}(u) = …, or {name} = function(). "
        "`theorycheck catalogue` lists the statistics."
    )
    return InputError(f"There is no function called {name}.{hint}")
