"""A derivation as a LaTeX document that needs only amsmath."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace

from theorycheck.export.theorem import Theorem
from theorycheck.language.typesetting import Math, Sentence, escape_latex, is_wide
from theorycheck.notation.presentation import closed

# A formula with more symbols than this is displayed, not set within its sentence.
_INLINE = 26
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath}
\newtheorem{proposition}{Proposition}
\begin{document}

% Copy from here. It needs amsmath and a proposition environment.
\begingroup\allowdisplaybreaks\raggedright\setlength{\parskip}{\smallskipamount}
\def\formula#1{\par{\leftskip=1.5em\hangindent=2em\binoppenalty=50\lineskip=5pt\lineskiplimit=4pt
  \noindent$\displaystyle#1$\par}}"""
_ENDING = r"""\par\endgroup
% Copy to here.

\end{document}
"""


def _prose(text: str) -> str:
    """Text whose Unicode subscripts and superscripts are typeset, and whose long words may break."""

    def escaped(run: str) -> str:
        mark = {"<sub>": "_", "<super>": "^"}.get(unicodedata.decomposition(run[0]).split(" ")[0])
        if mark:
            return rf"${{}}{mark}{{\text{{{escape_latex(unicodedata.normalize('NFKC', run))}}}}}$"
        return r"\allowbreak{}".join(escape_latex(run[i : i + 20]) for i in range(0, len(run), 20))

    return "".join(map(escaped, re.findall(r"[₀-₉ₙᵢⱼ]{1,9}|[⁰¹²³⁴-⁹⁻]{1,9}|\s|[^\s₀-₉ₙᵢⱼ⁰¹²³⁴-⁹⁻]+", text)))


def _typed(text: str) -> str:
    return rf"\texttt{{{_prose('; '.join(filter(None, map(str.strip, text.splitlines()))))}}}"


def _display(formulas: Iterable[str]) -> str:
    """Each formula is a paragraph of its own, so that TeX itself breaks it into lines after a + or a −."""
    breakable = (formula.replace(r",\ ", r",\ \allowbreak ") for formula in formulas)
    return "\n".join(rf"\formula{{{formula}}}" for formula in breakable)


def _equations(items: Iterable[Math], ending: str = ".") -> str:
    *others, last = (item.latex for item in items)
    return _display([*(f"{one}," for one in others), last + ending])


def _sentence(sentence: Sentence) -> str:
    written, items = [], list(sentence)
    for i, item in enumerate(items):
        if isinstance(item, str):
            written.append(_prose(item))
        elif not is_wide(item.latex, _INLINE):
            written.append(f"${item.latex}$")
        else:
            # Punctuation goes inside the display that it follows.
            following, mark = items[i + 1] if i + 1 < len(items) else "", ""
            if isinstance(following, str) and following.startswith((".", ",", ":")):
                mark, items[i + 1] = following[0], following[1:]
            written.append(f"\n{_display([item.latex + mark])}\n")
    return re.sub(r" *\n\s*", "\n", "".join(written)).strip()


def _list(sentences: Iterable[Sentence], label: str = "") -> str:
    items = [
        rf"\item{f'[({label}{i})]' if label else ''} {_sentence(sentence)}" for i, sentence in enumerate(sentences, 1)
    ]
    return "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"]) if items else "Nothing depends on $F$."


def _number(value: float, digits: int) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.{digits}g}")


def _status(theorem: Theorem) -> Iterator[str]:
    yield rf"\paragraph{{Functional.}} {_typed(theorem.formula.text)}"
    if theorem.law is None:
        yield r"\paragraph{Status.} Derived by theorycheck's symbolic rules, and not checked under any law."
        return
    cause = f" ({theorem.cause})" if theorem.cause else ""
    yield rf"\paragraph{{Law.}} {_typed(theorem.law)}"
    yield rf"\paragraph{{Verdict: {_prose(f'{theorem.verdict}{cause}')}.}} {_prose(theorem.explanation)}"
    if theorem.verdict == "confirmed":
        yield "This is a numerical check by theorycheck, not a proof."
    yield from map(_prose, theorem.notes)


def _formulas(theorem: Theorem, lead: str, variance: str) -> Iterator[str]:
    shown = theorem.shown
    yield lead
    yield _equations(shown.derivative, ",")
    yield r"which is $\int \mathrm{IF}\,d\Delta$ for the influence function"
    yield _equations(shown.influence)
    yield variance
    yield _equations(shown.variance)
    yield from (_sentence(sentence) for sentence in shown.legend)


def _setting(theorem: Theorem) -> Iterator[str]:
    shown = theorem.shown
    yield "Let $F_n$ be the empirical distribution of $n$ observations from $F$, and let"
    yield _equations(shown.definition, "," if shown.where else ".")
    if shown.where:
        yield "where, here and below,"
        yield _equations(shown.where)
    everything = "".join(item.latex for item in (*shown.where, *shown.influence, *shown.derivative))
    if re.search(r"(?<![T'])'(?!')", everything):
        yield r"A prime marks an independent copy of the observation, and $\mathrm{E}'$ averages over that copy alone."
    if re.search(r"(?<![A-Za-z\\])f[_(]", everything):
        yield "The letter $f$ denotes a density."


def _proposition(theorem: Theorem) -> Iterator[str]:
    shown = theorem.shown
    limit = r"Moreover $\sqrt{n}\,(T(F_n) - T(F))$ converges in distribution to $\mathcal{N}(0, V)$, "
    if shown.twin:
        limit = (
            r"If the process is asymptotically tight, $\sqrt{n}\,(T(F_n) - T(F))$ converges weakly to a centred "
            "Gaussian process $G$ with the kernel"
        )
    elif len(theorem.formula.labels) == 1:
        limit += "with"
    else:
        limit += "where the covariance matrix is given by"
    yield r"\begin{proposition}\normalfont"
    yield from _setting(theorem)
    yield "Assume the following."
    yield _list(shown.detail.assumptions, "A")
    yield from _formulas(theorem, r"Then the Hadamard derivative of $T$ at $F$ in the direction $\Delta$ is", limit)
    yield r"\end{proposition}"


def _without_a_limit(theorem: Theorem) -> Iterator[str]:
    shown = theorem.shown
    yield r"\paragraph{No normal limit is claimed under this law.}"
    yield from _setting(theorem)
    if shown.directional:
        yield r"Under this law the directional derivative, with $d\theta$ the derivative of $\theta$ along $\Delta$, is"
        yield _equations(shown.directional)
    if theorem.chi_square is not None:
        entry, weights = theorem.formula.labels[theorem.chi_square[0]], theorem.chi_square[1]
        terms = " + ".join(rf"{_number(w, 6)}\,N_{{{j}}}^2".removeprefix(r"1\,") for j, w in enumerate(weights, 1))
        yield rf"By the second-order delta method, $n\,({entry}(F_n) - {entry}(F))$ converges in distribution to"
        yield _display([terms.replace("+ -", "- ") + ","])
        yield "where the $N_j$ are independent standard normal variables."
    elif theorem.other_limit is not None:
        yield _prose(theorem.other_limit.replace("Tₙ", "T_n").replace("χ²₁", "χ²").replace("∫", "the integral of"))
    yield r"\paragraph{Formal calculation.} The first-order rules need the following."
    yield _list(shown.detail.assumptions, "A")
    lead = "Their results are not to be relied on under this law. They give the derivative"
    yield from _formulas(theorem, lead, "Its second moment is")


def _numbers(theorem: Theorem) -> Iterator[str]:
    if theorem.shown.twin:
        for form in filter(None, theorem.closed_form):
            yield r"\paragraph{Under the law above.} In closed form, the kernel is"
            yield _equations([closed(form, theorem.shown.twin)])
        if theorem.band is not None and theorem.verdict == "confirmed":
            yield rf"The quantile of $\sup |G|$ at the level {theorem.band[0]:g} is about {theorem.band[1]:.3g}."
        return
    if (
        theorem.verdict == "confirmed"
        and theorem.value is None
        and any(form is not None for form in theorem.closed_form)
    ):
        names = ["V"] if len(theorem.closed_form) == 1 else [f"V_{{{i}{i}}}" for i in range(len(theorem.closed_form))]
        yield r"\paragraph{Under the law above.} In closed form,"
        yield _equations(
            Math(name, f"{name} = ") + closed(f) for name, f in zip(names, theorem.closed_form) if f is not None
        )
    if theorem.verdict != "confirmed" or theorem.value is None or theorem.covariance is None:
        return
    digits, rows = 6 if (theorem.error or 0) < 1e-7 else 4 if (theorem.error or 0) < 1e-5 else 2, []
    for i, label in enumerate(replace(theorem.formula, entries=()).labels):
        form = theorem.closed_form[i] if theorem.closed_form else None
        exact = "" if form is None else f" = {closed(form).latex}"
        variance = _number(theorem.covariance[i, i], digits)
        rounded = "" if exact == f" = {variance}" else rf" \approx {variance}"
        rows.append(rf"{label}(F) \approx {_number(theorem.value[i], digits)},\quad V{label[1:]}{exact}{rounded}")
    yield r"\paragraph{Under the law above.} The value and the asymptotic variance are"
    yield _equations(Math(row, row) for row in rows)


def document(theorem: Theorem) -> str:
    regular = theorem.verdict not in ("non-regular", "refuted")
    body = [
        *_status(theorem),
        *(_proposition if regular else _without_a_limit)(theorem),
        r"\paragraph{Derivation.} The chain rule is applied from $T$ down to the data, one part at a time.",
        _list(theorem.shown.detail.steps),
    ]
    if regular:
        body.append("The terms add up to the influence function, and the functional delta method gives the limit.")
    text = "\n".join([_PREAMBLE, *body, *_numbers(theorem), _ENDING])
    return re.sub(r"\n(\\paragraph|\\begin\{proposition)", r"\n\n\1", text)
