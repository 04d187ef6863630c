"""What differs between Python and R: spelling, and the frame round the statements."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import resources

from theorycheck.errors import InputError

FUNCTION = "delta_method"
STRING = r'"(?:\\.|[^"\\])*"'


def words_in(code: str) -> set[str]:
    """The identifiers in code, outside its strings and comments."""
    return set(re.findall(r"[A-Za-z_]\w*", re.sub(rf"{STRING}|#.*", " ", code)))


def printable(text: str) -> str:
    """One line of ASCII, with the escapes that both languages read."""
    return "".join(
        c if " " <= c <= "~" else f"\\u{ord(c):04x}" if ord(c) < 0x10000 else f"\\U{ord(c):08x}" for c in text
    )


def string(text: str) -> str:
    if re.search("[\0\ud800-\udfff]", text):
        raise InputError(f"Cannot export the name {text!r}: it holds a character that is not text. Rename it.")
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


@dataclass(frozen=True)
class Dialect:
    """Fields with braces are templates. `functions` renames those of the formula language and of the matrices."""

    name: str
    indent: str
    assignment: str
    power: str
    origin: int
    true: str
    pi: str
    listing: str
    vector: str
    matrix: str
    only_entry: str
    every_row: str
    closure: str
    definition: tuple[str, ...]
    comparisons: Mapping[str, str]
    functions: Mapping[str, str]
    opening: Callable[[Sequence[str], Sequence[str], Sequence[str], str], list[str]]
    ending: tuple[str, ...]
    # Passes the design's arguments on.
    design: str

    @cached_property
    def support(self) -> dict[str, str]:
        return tomllib.loads(resources.files(__package__).joinpath(f"{self.name}.toml").read_text(encoding="utf-8"))

    def supporting(self, code: str) -> list[str]:
        """The supporting functions that code calls, directly or not."""
        needed: set[str] = set()
        found = words_in(code)
        while new := (found & self.support.keys()) - needed:
            needed |= new
            found = set().union(*(words_in(re.sub('""".*"""', "", self.support[name])) for name in new))
        return [source.strip() for name, source in self.support.items() if name in needed]


def _python_opening(arguments: Sequence[str], numeric: Sequence[str], columns: Sequence[str], read: str) -> list[str]:
    return [
        '@np.errstate(all="ignore")',
        f"def {FUNCTION}({', '.join(['data', *arguments, '**design'])}):",
        "    check_design(**design)",
        f"    [{', '.join(columns)}], rows = {read}",
        *(f"    {name} = np.float64({name})" for name in numeric),
    ]


def _r_opening(arguments: Sequence[str], numeric: Sequence[str], columns: Sequence[str], read: str) -> list[str]:
    return [
        f"{FUNCTION} <- function({', '.join(['data', *arguments, '...'])}) {{",
        "  check_design(...)",
        *(f"  stopifnot(is.numeric({name}), length({name}) == 1)" for name in numeric),
        f"  complete <- {read}",
        "  rows <- complete$rows",
        *(f"  {name} <- complete$columns[[{i}]]" for i, name in enumerate(columns, 1)),
    ]


PYTHON = Dialect(
    name="python",
    indent="    ",
    assignment="=",
    power="**",
    origin=0,
    true="True",
    pi="np.pi",
    listing="[{}]",
    vector="[{}]",
    matrix="np.array([{}], dtype=float)",
    only_entry="np.ravel({})[0]",
    every_row=":",
    closure="lambda {}: {}",
    definition=("def {name}({arguments}):", "    return {body}"),
    comparisons={
        "<=": "at_most({0}, {1})", ">=": "at_most({1}, {0})", ">": "1 - at_most({0}, {1})",
        "<": "1 - at_most({1}, {0})", "==": "equal({0}, {1})", "!=": "1 - equal({0}, {1})",
    },
    functions={
        **{name: f"np.{name}" for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "sign", "log1p", "expm1")},
        "atan": "np.arctan", "asin": "np.arcsin", "erf": "special.erf",
        "atanh": "np.arctanh", "max": "np.maximum", "min": "np.minimum", "expit": "special.expit",
        "normal_cdf": "special.ndtr", "normal_quantile": "special.ndtri", "det": "np.linalg.det",
        "chol": "lower_cholesky", "length": "len",
        "lgamma": "log_gamma", "digamma": "log_gamma_1", "trigamma": "log_gamma_2", "polygamma": "log_gamma_k",
    },
    opening=_python_opening,
    ending=("    return {}",),
    design="**design",
)  # fmt: skip

R = Dialect(
    name="r",
    indent="  ",
    assignment="<-",
    power="^",
    origin=1,
    true="TRUE",
    pi="pi",
    listing="list({})",
    vector="c({})",
    matrix="rbind({})",
    only_entry="{}[1]",
    every_row="",
    closure="function({}) {}",
    definition=("{name} <- function({arguments}) {{", "  {body}", "}}"),
    comparisons={relation: f"{{0}} {relation} {{1}}" for relation in ("<=", ">=", "<", ">", "==", "!=")},
    functions={
        "max": "pmax", "min": "pmin", "expit": "plogis", "normal_cdf": "pnorm", "normal_quantile": "qnorm",
        "normal_density": "dnorm", "chol": "lower_cholesky",
        "lgamma": "log_gamma", "digamma": "log_gamma_1", "trigamma": "log_gamma_2", "polygamma": "log_gamma_k",
    },
    opening=_r_opening,
    ending=("  {}", "}}"),
    design="...",
)  # fmt: skip

DIALECTS = {dialect.name: dialect for dialect in (PYTHON, R)}
