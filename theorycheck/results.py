"""What all results share: verdicts, the checks behind them, strict JSON, and display."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from theorycheck.report.blocks import Block
    from theorycheck.report.canvas import Picture

Verdict = Literal["confirmed", "refuted", "inconclusive", "non-regular"]
EXIT_STATUS = {None: 0, "confirmed": 0, "refuted": 1, "inconclusive": 3, "non-regular": 4}
# False where only verdicts are shown, as for a study's claims on the command line. Finding and checking short formulas
# for print can take a third of the time.
FORMULAS_SHOWN = ContextVar("formulas_shown", default=True)


@contextmanager
def formulas_shown(shown: bool) -> Iterator[None]:
    token = FORMULAS_SHOWN.set(shown)
    try:
        yield
    finally:
        FORMULAS_SHOWN.reset(token)


@dataclass(frozen=True)
class Check:
    """One comparison that was made, with its evidence in words.

    `about` says what a simulation judged: the "variance" of the limit, the "bootstrap", or else the "limit" itself.
    """

    name: str
    verdict: Verdict
    evidence: str
    about: Literal["limit", "variance", "bootstrap"] = field(default="limit", repr=False)


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """Confirmed only if there is something to confirm and nothing else."""
    found = set(verdicts)
    order: tuple[Verdict, ...] = ("non-regular", "refuted", "inconclusive", "confirmed")
    return next((verdict for verdict in order if verdict in found), "inconclusive")


def worst(checks: Sequence[Check]) -> Check:
    """The first check that has the overall verdict."""
    verdict = overall(check.verdict for check in checks)
    return next(check for check in checks if check.verdict == verdict)


def jsonable(value: Any) -> Any:
    """Plain lists, dicts, numbers and text. What is not finite becomes None, since JSON has no NaN."""
    if isinstance(value, Result):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return {f.name: jsonable(getattr(value, f.name)) for f in dataclasses.fields(value) if f.repr}
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


class Result:
    """Subclasses are frozen dataclasses with `repr=False`. Their fields with `repr=False` stay out of the JSON.

    Each gives its own `outline` and `pictures`. The writers are slow to import, so that waits until one is needed.
    """

    def outline(self, full: bool = False) -> list[Block]:
        """What to show, verdict first. `full` adds the steps, the assumptions and other detail."""
        raise NotImplementedError

    def pictures(self) -> list[Picture]:
        """Every plot, the main one first."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {f.name: jsonable(getattr(self, f.name)) for f in dataclasses.fields(self) if f.repr}  # type: ignore[arg-type]

    def __repr__(self) -> str:
        from theorycheck.report.terminal import text

        return text(self.outline())

    def _repr_html_(self) -> str:
        from theorycheck.report.page import fragment

        return fragment(self.outline())

    def save(self, path: Any) -> None:
        """Write the self-contained HTML report. An existing file is replaced only by a complete new one."""
        from theorycheck.data import write_whole

        write_whole(path, self._page())

    def _page(self) -> str:
        from theorycheck.report.page import page

        formula, command, seed = getattr(self, "formula", ""), getattr(self, "command", ""), getattr(self, "seed", None)
        return page(self.outline(full=True), self.pictures(), type(self).__name__, formula, command, seed)

    def plot(self, kind: str | None = None, ax: Any = None) -> Any:
        """Draw the main picture, or the one named, and return the Matplotlib axes."""
        from theorycheck.report.canvas import plot

        return plot(self.pictures(), kind, ax)
