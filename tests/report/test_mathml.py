from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import theorycheck as tc
from theorycheck.language.typesetting import Math, name
from theorycheck.report.markup import markup
from theorycheck.report.mathml import mathml


def pieces(math):
    return [ElementTree.fromstring(piece) for piece in mathml(math).split("<wbr>")]


def texts(latex):
    return ["".join(piece.itertext()) for piece in pieces(Math("", latex))]


@pytest.mark.parametrize(
    ("latex", "expected"),
    [
        (r"V = a + b - c", ["V", "=a", "+b", "−c"]),
        (r"V = -a", ["V", "=−a"]),
        (r"f(a + b) - \frac{c + d}{2}", ["f(a+b)", "−c+d2"]),
        (r"\left(a - b\right) + \mathbf{1}\{z = 0\}", ["(a−b)", "+𝟏{z=0}"]),
        (r"a < b, c", ["a<b,", "c"]),
    ],
)
def test_lines_break_only_between_top_level_terms(latex, expected):
    assert texts(latex) == expected


def test_expectation_differs_from_a_variable_called_e():
    (piece,) = pieces(Math("", r"\mathrm{E}\left[E\right]"))
    assert [element.tag for element in piece.iter() if element.text == "E"] == ["mo", "mi"]


FRAGMENTS = [*"<>&\"'\\{}$^_%#~|≤²αé体😀 x7", "<script>", "</mtext>", "&lt;", "&#x3c;", r"\href{a}{b}", r"\text{", "--"]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(FRAGMENTS), min_size=1, max_size=6).map("".join))
def test_any_name_comes_out_as_the_text_that_was_typed(tail):
    word = f"a b{tail}"
    (piece,) = pieces(name(word))
    # A long name comes in pieces, between which a line may break.
    assert [piece.tag, piece[0].tag, *{element.tag for element in piece[0].iter()} - {"mrow"}] == [
        "math",
        "mrow",
        "mtext",
    ]
    # LaTeX spells a double quote as two single ones, so in a name that has both the two cannot be told apart.
    found = "".join(piece.itertext()).replace("\N{NO-BREAK SPACE}", " ")
    assert found == word or ('"' in word and found.replace('"', "''") == word.replace('"', "''"))


def test_links_and_styles_in_latex_are_dropped():
    written = mathml(Math("", r"\href{page.html}{x} + \style{color:red}{y}"))
    assert "href" not in written and "red" not in written


@pytest.mark.parametrize(
    "formula",
    [
        "eigvecs(cov([X, Y]))[0, 0] + det(inv(cov([X, Y]))) + chol(cov([X, Y]))[1, 0]",
        "solve([Y - a - b*X, (Y - a - b*X)*X], [a, b])",
        "E(abs(X - copy(X))) + E(cdf(X)*Y) + normal_quantile(P(X > 0)) + exp(sqrt(var(X)))",
        'mean(X, given=(G == "a") & (Y != 2)) + E(share(G)) + max(mean(X), tanh(median(Y, given=X >= 1)))',
    ],
)
def test_no_latex_command_is_left_untypeset(formula):
    written = markup(tc.derive(formula).outline(full=True))
    assert "<math" in written and "\\" not in written
