"""Named statistics. Each is only a formula: no route has code for any of them."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass
from importlib import resources

from theorycheck.errors import InputError

_NAME = r"[^\W\d]\w*"
_ARGUMENT = rf"\s*({_NAME})\s*(?:=\s*(-?\d*\.?\d+(?:[eE][+-]?\d+)?)\s*)?"


@dataclass(frozen=True)
class Statistic:
    """A formula in terms of the arguments of its signature, such as `trimmed_mean(x, p=0.1)`.

    `example` is a call, and `law` a skewed law under which that call is regular.
    """

    signature: str
    formula: str
    description: str
    topic: str
    requires: str = ""
    example: str = ""
    law: str = ""
    # For a regression: what each coefficient multiplies.
    terms: str = ""
    # The same functional in a form that prints briefly, where `formula` is arranged to keep its digits on data.
    stated: str = ""
    # Whether programs are barred from defining a statistic of this name. If not, theirs hides this one.
    is_reserved: bool = False

    def __post_init__(self) -> None:
        well_formed = re.fullmatch(rf"{_NAME}\({_ARGUMENT}(,{_ARGUMENT})*\)", self.signature)
        if not well_formed or {"given", "by"} & set(self.arguments) or len(set(self.arguments)) < len(self.arguments):
            raise InputError(
                f"Cannot read the signature {self.signature!r}. Write it like my_statistic(x, p=0.1), "
                "with distinct arguments other than given and by."
            )
        if list(self.defaults) != self.arguments[len(self.arguments) - len(self.defaults) :]:
            raise InputError(f"In {self.signature}, put the arguments that have defaults last.")

    @property
    def name(self) -> str:
        return self.signature.partition("(")[0]

    @property
    def arguments(self) -> list[str]:
        return [name for name, _ in re.findall(_ARGUMENT, self.signature.partition("(")[2])]

    @property
    def defaults(self) -> dict[str, str]:
        return {name: default for name, default in re.findall(_ARGUMENT, self.signature.partition("(")[2]) if default}


def _shipped() -> dict[str, Statistic]:
    topics = tomllib.loads(resources.files(__package__).joinpath("catalogue.toml").read_text(encoding="utf-8"))
    entries = [
        Statistic(topic=topic, is_reserved=not entry.pop("may_be_hidden", False), **entry)
        for topic, listed in topics.items()
        for entry in listed
    ]
    return {entry.name: entry for entry in entries}


SHIPPED = _shipped()
# With the statistics that the user defines.
CATALOGUE = dict(SHIPPED)
