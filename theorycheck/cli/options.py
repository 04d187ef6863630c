"""Options that several commands share, and how their text is read."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from theorycheck.errors import InputError

Functional = Annotated[
    str, Argument(metavar="FORMULA", help='The functional, such as "quantile((X - mean(X))/sd(X), 0.9)".')
]
Law = Annotated[str | None, Option("--law", metavar="LAW", help='The distribution, such as "X ~ gamma(3, 1)".')]
Set = Annotated[list[str] | None, Option("--set", metavar="a=1,b=2", help="Values of parameters.")]
At = Annotated[
    list[str] | None,
    Option("--at", metavar="X=1.3,Z=0", help="An observation at which to give the influence function."),
]
Assume = Annotated[
    list[str] | None,
    Option("--assume", metavar="CONDITIONS", help='On parameters and functionals, such as "0 < a < 1; mean(X) > 0".'),
]
Seed = Annotated[int | None, Option("--seed", help="Makes the run repeat exactly.")]
Json = Annotated[bool, Option("--json", help="Print strict JSON, and nothing else, on standard output.")]
Steps = Annotated[bool, Option("--steps", help="Also show the rule used at each node, and the assumptions.")]
Report = Annotated[
    Path | None, Option("--report", metavar="FILE.html", help="Also write a self-contained page with plots.")
]
Over = Annotated[
    list[str] | None,
    Option("--over", metavar="t=-2:2", help="Make a curve in this parameter: low:high, low:high:points, or a list."),
]
Csv = Annotated[Path | None, Option("--csv", metavar="FILE", help="Also write the figures as one tidy table.")]
Level = Annotated[float, Option("--level", help="The confidence level.")]
Resamples = Annotated[int | None, Option("--resamples", help="Bootstrap resamples of each data set.")]
Scheme = Annotated[str, Option("--scheme", help="ordinary, stratified, bayesian, smoothed or m-out-of-n.")]
Strata = Annotated[
    str | None, Option("--strata", metavar="COLUMNS", help="The variables to stratify by, separated by commas.")
]
Weights = Annotated[str | None, Option("--weights", metavar="NAME", help="The variable that holds sampling weights.")]
Cluster = Annotated[str | None, Option("--cluster", metavar="COLUMN", help="Rows with the same value are dependent.")]
M = Annotated[int | None, Option("--m", help="The size of an m-out-of-n resample. [default: n^(2/3)]")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Where = Annotated[str | None, Option("--where", metavar="CONDITION", help="Use only the rows that satisfy this.")]
QuantileMethod = Annotated[
    str, Option("--quantile-method", help="One of NumPy's; the default is the left-continuous inverse.")
]
Sheet = Annotated[str | None, Option("--sheet", help="The sheet of a workbook.")]
Encoding = Annotated[str | None, Option("--encoding", help="The encoding of a text file, if it is guessed wrongly.")]
Delimiter = Annotated[str | None, Option("--delimiter", help="The separator of a text file, if it is ambiguous.")]
Decimal = Annotated[str | None, Option("--decimal", help="The decimal mark, if it is ambiguous.")]


def listed(text: str | None) -> list[str]:
    """Split at commas that are outside quotes and round brackets."""
    return [
        item.strip() for item in re.findall(r"""(?:"[^"]*"|`[^`]*`|\([^()]*\)|[^,])+""", text or "") if item.strip()
    ]


def _named(option: str, item: str) -> tuple[str, str]:
    name, equals, value = (piece.strip() for piece in item.partition("="))
    if not (name.strip("`") and equals and value):
        raise InputError(
            f"{option} takes name=value pairs separated by commas, such as {option} a=1,b=0.5, but got {item!r}."
        )
    return name.strip("`"), value


def assignments(option: str, texts: list[str] | None) -> dict[str, str] | None:
    pairs = [_named(option, item) for text in texts or () for item in listed(text)]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{option} gives one name two values. Give each once.")
    return dict(pairs) if texts else None


def index(texts: list[str] | None) -> str | None:
    if texts and len(texts) > 1:
        raise InputError("A curve has one index, so give --over once.")
    return texts[0] if texts else None


def numbers(option: str, text: str) -> list[float]:
    try:
        return [int(value) if (value := float(item)).is_integer() else value for item in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers separated by commas, but got {text!r}.") from None


def grid(texts: list[str]) -> dict[str, list[float]]:
    pairs = [_named("--sweep", item) for text in texts for item in re.split(r"[;,]\s*(?=[^\W\d]\w*\s*=)", text)]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--sweep gives one name two lists. Give each once.")
    return {name: numbers("--sweep", values) for name, values in pairs}


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"') from None
    if not os.environ.get("THEORYCHECK_DEBUG"):
        # These log a traceback for each broken connection. Our own error says it once.
        for library in ("distributed", "tornado", "asyncio", "concurrent.futures"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave out --scheduler."
        ) from None
    try:
        _await_worker(client, address)
        yield client
    finally:
        # A scheduler that is gone cannot answer the farewell, and that must not hide the result or the error.
        with suppress(Exception):
            client.close(timeout=5)


def _await_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=30)
    except Exception as error:
        if isinstance(error, TimeoutError) and client.status == "running":
            raise InputError(
                f"The scheduler at {address} has no workers. Start one with: dask worker {address}"
            ) from None
        raise InputError(
            f"The connection to the Dask scheduler at {address} was lost. Start it again, or leave out --scheduler."
        ) from None
