"""A published number, to its printed digits."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from theorycheck.errors import InputError
from theorycheck.results import Verdict, overall
from theorycheck.studies.kinds import Context, Kind
from theorycheck.studies.outcomes import Finding


@dataclass(frozen=True)
class Simulated:
    """A value with a Monte Carlo error. `se` is the standard error of its difference from the printed one."""

    value: float
    se: float


def _printed(text: Any) -> tuple[float, float]:
    """The number, and half a unit of its last digit."""
    found = isinstance(text, str) and re.fullmatch(r"([-+−]?\d*\.?\d+(?:[eE][-+]?\d{1,2})?)\s*(%?)", text.strip())
    if not found:
        raise InputError(f'A printed number is given as text, such as "0.030" or "9.7%", but this is {text!r}.')
    number = Decimal(found[1].replace("−", "-")).scaleb(-2 * bool(found[2]))
    return float(number), 0.5 * 10.0 ** int(number.as_tuple().exponent)


def _one(computed: Any) -> float:
    if (size := getattr(computed, "size", 1)) != 1:
        raise InputError(f"One number is printed, but {size} were computed. Pick one, or label each printed number.")
    return float(computed.item() if getattr(computed, "ndim", 0) else computed)


def _in_order(computed: Any, labels: list[str]) -> list[Any]:
    """By label if the values have labels, as a mapping or a pandas Series does, and otherwise as they come."""
    if not hasattr(computed, "items"):
        return list(computed)
    found = {str(label): value for label, value in computed.items()}
    if missing := [label for label in labels if str(label) not in found]:
        raise InputError(
            f"No value was computed for {missing[0]}; the labels are {', '.join(found)}. Use those, or return a list."
        )
    return [found[str(label)] for label in labels]


def _compared(text: str, computed: Any) -> tuple[Verdict, str]:
    number, half = _printed(text)
    value, se = map(_one, (computed.value, computed.se) if isinstance(computed, Simulated) else (computed, 0))
    if not (math.isfinite(value) and 0 <= se < math.inf):
        return "inconclusive", str(value)
    scale, unit = (100, "%") if "%" in text else (1, "")
    places = max(0, 1 - math.floor(math.log10(scale * half * 1.01)))
    shown = f"{scale * value:.{places}f}".rstrip("0").rstrip(".") if places else f"{scale * value:.0f}"
    shown += f" ± {scale * se:.2g}" * bool(se) + unit
    # A value on a rounding boundary may be printed either way.
    excess = abs(value - number) - half - 4 * math.ulp(number)
    if excess > 5 * se:
        return "refuted", shown
    # Agreement within a wide error would confirm anything.
    sharp = se <= max(half, 0.03 * abs(number))
    return ("confirmed" if excess <= 3 * se and sharp else "inconclusive"), shown


@dataclass(frozen=True)
class Published(Kind):
    """`compute()` rounds to `printed`: one number as text, or a mapping from labels to such texts.

    `compute` gives a number or a `Simulated`, or for several either a mapping with those labels or a sequence in
    their order. If it has a parameter `rng`, it gets the seed of the run.
    """

    printed: str | Mapping[str, str]
    compute: Callable[..., Any]

    @property
    def subject(self) -> str:
        if isinstance(self.printed, Mapping):
            return ", ".join(f"{label} = {text}" for label, text in self.printed.items())
        return str(self.printed)

    def examine(self, context: Context) -> Finding:
        if not callable(self.compute):
            raise InputError('Published takes the printed text and then a function: Published("0.33", lambda: 1/3).')
        seeded = "rng" in inspect.signature(self.compute).parameters
        computed = self.compute(rng=context.seed) if seeded else self.compute()
        if isinstance(self.printed, Mapping):
            printed = dict(self.printed)
            values = _in_order(computed, list(printed))
        else:
            printed, values = {"the value": self.printed}, [computed]
        if len(values) != len(printed):
            raise InputError(f"{len(printed)} numbers are printed, but {len(values)} were computed.")
        rows = [(label, text, *_compared(text, value)) for (label, text), value in zip(printed.items(), values)]
        verdict = overall(row[2] for row in rows)
        deciding = [row for row in rows if row[2] == verdict]
        simulated = any(isinstance(value, Simulated) for value in values)
        lead = {
            "confirmed": "Reproduced within Monte Carlo error" if simulated else "Reproduced to the printed digits",
            "refuted": "Not reproduced",
        }.get(verdict, "Not computed accurately enough to tell")
        listed = "; ".join(f"{label} is {shown}, printed as {text}" for label, text, _, shown in deciding)
        example = {label: f"{shown}, printed as {text}" for label, text, _, shown in deciding}
        return self.found(
            verdict,
            "simulation" if simulated else "recomputation",
            f"{lead}: {listed}.",
            counterexample=example if verdict == "refuted" else None,
        )
