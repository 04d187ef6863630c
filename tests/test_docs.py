"""Run the examples in the README, in docs/ and in the public docstrings.

A command must exit with 0, or with the status in its "# exits" comment. The lines of a text block that follows a shell
block must appear in that block's output.
"""

import doctest
import inspect
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import theorycheck as tc
from theorycheck.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")


def run_commands(block, capsys):
    output = ""
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["theorycheck"]:
            with pytest.raises(SystemExit) as stop:
                main(words[1 : words.index(">") if ">" in words else None])
            out, err = capsys.readouterr()
            assert stop.value.code == int((re.findall(r"# exits (\d)", line) or [0])[0]), line + out[:400] + err
            output += out
    return output


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text, names, output = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, None
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        if language == "text" and output:
            printed = " ".join(output.split())
            assert [line for line in block.splitlines() if " ".join(line.split()) not in printed + " …"] == []
        output = run_commands(block, capsys) if language == "sh" else None
    for target in re.findall(r"\]\((?!https?:)([\w./-]+)[#)]", re.sub(r"`[^`]*`", "", text)):
        assert (page.parent / target).exists(), target
    assert "<!--" not in text


def test_the_readme_lists_every_page_and_the_api_page_every_name():
    readme, api = (path.read_text(encoding="utf-8") for path in (ROOT / "README.md", ROOT / "docs/api.md"))
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [name for name in tc.__all__ if not re.search(rf"\b{name}\b", api)] == []


PUBLIC = [getattr(module, name) for module in (tc, tc.thresholds, tc.studies) for name in module.__all__]


@pytest.mark.parametrize("function", list(filter(inspect.isfunction, PUBLIC)), ids=lambda function: function.__name__)
def test_a_public_function_documents_its_arguments_and_result_and_its_example_runs(function):
    text = inspect.getdoc(function)
    arguments = text[text.index("Parameters\n") : text.index("Returns\n")]
    assert [name for name in inspect.signature(function).parameters if not re.search(rf"\b{name}\b", arguments)] == []
    test = doctest.DocTestParser().get_doctest(text, dict(function.__globals__), function.__name__, None, None)
    found = doctest.DocTestRunner().run(test)
    assert found.attempted and not found.failed


def test_help_shows_the_real_signature():
    assert str(inspect.signature(tc.quantile)) == "(g, p, *, given=None, by=None)"
    assert str(inspect.signature(tc.function("trimmed_mean"))) == "(x, p=0.1, *, given=None, by=None)"


def test_the_version_is_the_same_in_both_places():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == tc.__version__
