"""The grammar of formulas and laws. Text is parsed, never executed."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterator
from functools import cache

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput
from lark.lark import PostLex

from theorycheck import limits
from theorycheck.errors import InputError

Syntax = Tree[Token]

_GRAMMAR = r"""
start: _END* statement (_END+ statement)* _END*
?statement: name "=" either -> definition
          | name "~" either -> draw
          | listing "~" either -> draw
          | call "=" either -> function
          | either
?either: both (OR both)*
?both: negation (AND negation)*
?negation: "~" negation -> complement
         | comparison
?comparison: sum (RELATION sum)*
?sum: product ((PLUS | MINUS) product)*
?product: signed (TIMES signed)*
?signed: MINUS signed -> negative
       | PLUS signed -> positive
       | power
?power: postfix (POWER signed)?
?postfix: atom
        | postfix "[" either ("," either)* "]" -> index
        | postfix TRANSPOSE -> transpose
?atom: NUMBER -> number
     | TEXT -> text
     | name
     | call
     | listing
     | "(" either ")"
call: (NAME | PRIMED) "(" (argument ("," argument)* ","?)? ")"
listing: "[" either ("," either)* ","? "]"
name: NAME | QUOTED
?argument: either
         | name "=" either -> keyword

OR: "|"
AND: "&"
RELATION: /<=|>=|==|!=|<|>|≤|≥|≠/
PLUS: "+"
MINUS: /[-−]/
POWER.2: /\^|\*\*/
TIMES: /[*\/@·×]/
TRANSPOSE: /\.T\b/
NUMBER: /([0-9]+(\.(?!T\b)[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d]\w*/
PRIMED.2: /[^\W\d]\w*['′″]+(?=\()/
QUOTED: /`[^`\n]+`/
TEXT: /"[^"\n]*"|'[^'\n]*'/
_END: /[;\n]/
%ignore /[^\S\n]+/
%ignore /#[^\n]*/
"""

TRUTH_VALUES = {"TRUE": 1, "True": 1, "true": 1, "FALSE": 0, "False": 0, "false": 0}
SPELLINGS = {"**": "^", "−": "-", "·": "*", "×": "*", "≤": "<=", "≥": ">=", "≠": "!="}


class _Brackets(PostLex):
    """Let a statement run over several lines inside brackets, and bound their depth."""

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        depth = 0
        for token in stream:
            depth += (token.type in ("LPAR", "LSQB")) - (token.type in ("RPAR", "RSQB"))
            if depth > limits.BRACKET_DEPTH:
                raise InputError(
                    f"Brackets nest more than {limits.BRACKET_DEPTH} deep. Name the inner parts: a = …; b = …."
                )
            if depth <= 0 or token != "\n":
                yield token


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", postlex=_Brackets(), propagate_positions=True)


def pointing(text: str, start: int, end: int) -> str:
    """The line of text that holds a fault, with the fault underlined."""
    first = max(text.rfind("\n", 0, start) + 1, start - 50)
    last = min(len(text) if text.find("\n", start) < 0 else text.find("\n", start), start + 60)
    shown = "".join(character if character.isprintable() else " " for character in text[first:last])
    return f"\n    {shown}\n    {' ' * (start - first)}{'^' * max(1, min(end, last) - start)}"


def _hint(text: str, position: int, found: str) -> str:
    before = text[:position].rstrip()
    words = {"and": "&", "or": "|", "not": "~", "!": "~", "{": "(", "}": ")"}
    if found in words:
        return f"Write {words[found]} for {found}."
    if found == "=":
        return "To compare, write ==. A single = defines a name or gives a keyword."
    if found in "\"'`“”":
        return 'Close the quotation with the same straight mark: "text" for a label, `name` for a column.'
    if found == ".":
        return (
            "The only attribute is .T. Functions take no prefix such as np., and no na.rm: rows with missing "
            "values are dropped. For a column with a dot in its name, use backticks: `a.b`."
        )
    if found == "[" or (found == "]" and before.endswith("[")):
        return "Functions take round brackets, as in E(X); square ones make a vector or pick an entry."
    if re.match(r"[\w(]", found) and re.search(r"[\w)\]]$", before):
        return "Is an operator such as * missing? A name with spaces needs backticks: `body mass`."
    return "Check the operators, commas and brackets before it."


def parse(text: str, what: str = "formula") -> tuple[str, list[Syntax]]:
    """Return the text as positions refer to it, and its statements."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"The {what} has {len(text):,} characters; the limit is {limits.FORMULA_LENGTH:,}.")
    text = unicodedata.normalize("NFC", text)
    if not text.strip("; \t\r\n"):
        raise InputError(
            f"The {what} is empty. Write, for example, {'X ~ normal(0, 1)' if what == 'law' else 'mean(X)'}."
        )
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            message = f"The {what} ends too early. Close every bracket, and give each operator its second term."
            raise InputError(message + pointing(text, len(text.rstrip()), len(text))) from None
        position = error.pos_in_stream or 0
        found = text[position] if isinstance(error, UnexpectedCharacters) else str(token)
        message = f"Cannot read the {what} at {found[:30]!r}. {_hint(text, position, found)}"
        raise InputError(message + pointing(text, position, position + len(found))) from None
    level: list[Syntax] = [tree]
    for _ in range(limits.EXPRESSION_DEPTH * 2):
        level = [child for branch in level for child in branch.children if isinstance(child, Tree)]
    if level:
        raise InputError(f"The {what} is nested too deeply. Name the inner parts: a = …; b = ….")
    return text, [child for child in tree.children if isinstance(child, Tree)]


def name_of(tree: Syntax | Token) -> str:
    token = tree.children[0] if isinstance(tree, Tree) else tree
    return str(token).strip("`")


def quoted(name: str) -> str:
    """A name as a formula must spell it."""
    return name if re.fullmatch(r"[^\W\d]\w*", name) and name not in ("pi", *TRUTH_VALUES) else f"`{name}`"


SOLVERS = ("solve", "argmin", "argmax")
OVER_AN_INDEX = ("integral", "sup", "inf", "argsup")


def bound_names(statement: Syntax, functions: Collection[str] = SOLVERS) -> list[str]:
    """The unknowns or indices of these functions in a statement. They hide variables and parameters of their name."""
    found = []
    for call in statement.find_data("call"):
        if call.children[0] in functions and len(call.children) > 2 and isinstance(target := call.children[2], Tree):
            listed = target.children if target.data == "listing" else [target]
            found += [name_of(item) for item in listed if isinstance(item, Tree) and item.data == "name"]
    return found
