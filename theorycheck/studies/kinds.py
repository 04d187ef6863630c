"""What every kind of claim has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from theorycheck.errors import InputError
from theorycheck.results import Verdict
from theorycheck.studies.outcomes import Finding

Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Context:
    """`shared` holds the simulations that several claims of one study read.

    `keeps_results` is false on the command line, where nobody can look at the result behind a finding.
    """

    seed: int
    progress: Progress | None = None
    shared: dict[Any, Any] = field(default_factory=dict)
    keeps_results: bool = True


class Kind(ABC):
    """Something that can be checked. Making one computes nothing, so a mistake in it affects its own claim only."""

    @property
    @abstractmethod
    def subject(self) -> str:
        """What is checked, in a line."""

    @abstractmethod
    def examine(self, context: Context) -> Finding: ...

    def found(self, verdict: Verdict, method: str, evidence: str, **more: Any) -> Finding:
        return Finding(type(self).__name__, self.subject, verdict, method, evidence, **more)


def failure(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def require_sizes(sizes: Any) -> list[int]:
    found = list(sizes) if isinstance(sizes, Iterable) else [sizes]
    if not found or not all(isinstance(size, Integral) and 1 <= int(size) <= 20 for size in found):
        raise InputError(f"sizes= takes whole numbers from 1 to 20, such as (2, 3, 4), but got {sizes!r}.")
    return list(map(int, found))
