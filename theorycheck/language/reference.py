"""What `help` shows for a function of the language."""

from __future__ import annotations

import inspect
import keyword
import tomllib
from functools import cache
from importlib import resources
from inspect import Parameter
from typing import Any

from theorycheck.language import vocabulary
from theorycheck.language.catalogue import CATALOGUE

_RETURNS = "A SymPy expression or matrix\n    For a larger formula, or for `derive`, `verify` or `estimate`."


@cache
def _texts() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("reference.toml").read_text(encoding="utf-8"))


def signature(name: str) -> inspect.Signature:
    # A name such as lambda is fine in a formula, but no Python signature can hold it.
    if name in CATALOGUE and any(map(keyword.iskeyword, CATALOGUE[name].arguments)):
        return inspect.signature(lambda *arguments, **keywords: None)
    if name in CATALOGUE:
        entry = CATALOGUE[name]
        defaults = {key: float(text) for key, text in entry.defaults.items()}
        own = [
            Parameter(key, Parameter.POSITIONAL_OR_KEYWORD, default=defaults.get(key, Parameter.empty))
            for key in entry.arguments
        ]
    else:
        function = {**vocabulary.STATISTICAL, **vocabulary.POINTWISE}.get(name, lambda like: like)
        found = inspect.signature(function).parameters.values()
        own = [p.replace(annotation=Parameter.empty) for p in found if p.kind != p.POSITIONAL_ONLY]
    if name in CATALOGUE or name in vocabulary.STATISTICAL:
        own += [Parameter(key, Parameter.KEYWORD_ONLY, default=None) for key in ("given", "by")]
    return inspect.Signature(own)


def docstring(name: str) -> str:
    """In numpydoc form."""
    if name in CATALOGUE:
        entry = CATALOGUE[name]
        return f"{entry.description}.\n\n{entry.signature} is {entry.formula}\n\nReturns\n-------\n{_RETURNS}"
    summary, example, *cited = _texts()["functions"].get(name) or (f"`{name}` of the formula language.", "")
    arguments = [f"{key}\n    {_texts()['arguments'].get(key, 'An expression.')}" for key in signature(name).parameters]
    sections = {
        "Parameters": "\n".join(arguments),
        "Returns": _RETURNS,
        "References": "".join(cited),
        "Examples": example
        and f'>>> import sympy, theorycheck as tc\n>>> X, Y = tc.variables("X Y")\n>>> T = {example}',
    }
    return "\n\n".join([summary, *(f"{title}\n{'-' * len(title)}\n{text}" for title, text in sections.items() if text)])
