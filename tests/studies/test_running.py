"""Running a study, from Python and by the command."""

import json
import runpy
import subprocess
import sys

import pytest

from theorycheck import InputError
from theorycheck.cli import main
from theorycheck.studies import Published, Study, run

RIGHT, WRONG = Published("1", lambda: 1), Published("1", lambda: 2)
HEADER = "from theorycheck.studies import *\nstudy = Study('<b>Mine</b>')\n"


def raising(error):
    def compute():
        raise error

    return Published("1", compute)


@pytest.fixture
def command(tmp_path, capsys):
    def call(body, *options):
        (tmp_path / "mine.py").write_text(HEADER + body, encoding="utf-8")
        with pytest.raises(SystemExit) as stopped:
            main(["run", str(tmp_path / "mine.py"), *map(str, options)])
        return stopped.value.code, *capsys.readouterr()

    return call


@pytest.mark.parametrize("expect", ["confirmed", "refuted", "inconclusive"])
@pytest.mark.parametrize("error", [ZeroDivisionError("planted"), SystemExit("planted")])
def test_a_crash_is_never_expected_and_stops_nothing(expect, error):
    study = Study("test")
    study.claim("crash", "", WRONG, raising(error), expect=expect)
    study.claim("next", "", RIGHT)
    result = run(study)
    assert "planted" in result.claims["crash"].error and not result.claims["crash"].as_expected
    assert result.claims["next"].verdict == "confirmed" and result.status == 3


def test_ctrl_c_keeps_the_claims_done():
    study = Study("test")
    for id, part in [("done", RIGHT), ("stopped", raising(KeyboardInterrupt())), ("later", RIGHT)]:
        study.claim(id, "", part)
    result = run(study)
    assert list(result.claims) == ["done"] and result.partial and result.status == 3
    assert "PARTIAL" in repr(result)


def test_claims_are_assertions():
    study = Study("test")
    assert study.claim("a", "", RIGHT, WRONG, expect="refuted").require().verdict == "refuted"
    with pytest.raises(AssertionError, match="is 2, printed as 1"):
        study.claim("b", "", RIGHT, WRONG).require()
    with pytest.raises(AssertionError, match="expected to be refuted"):
        study.claim("c", "", RIGHT, expect="refuted").require()


def test_claims_are_picked_with_the_tables_that_they_fill():
    study = Study("test")
    for id in ("a-1", "a-2", "b"):
        study.claim(id, "", RIGHT)
        study.table(id, "", lambda claim: [["verdict"], [claim.verdict]], claims=[id])
    result = run(study, claims="a-*")
    assert list(result.claims) == list(result.tables) == ["a-1", "a-2"]
    assert result.tables["a-1"].rows == (("confirmed",),)
    with pytest.raises(InputError, match="Did you mean a-"):
        run(study, claims="a-3")


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ("study.claim('a', '', Published('1', lambda: 2), expect='refuted')", 0),
        ("study.claim('a', '', Published('1', lambda: 2)); study.claim('b', '', Published('1', lambda: 1/0))", 1),
        ("study.claim('a', '', Published('1', lambda: 1), expect='refuted')", 1),
        ("study.claim('a', '', Published('1', lambda: float('nan')))", 3),
        ("study.claim('a', '', Published('1', lambda: 1)); study.derivation('d', '', 'mean(')", 3),
        ("study.claim('a', '', Published('1', lambda: 1)); study.table('t', '', lambda: [['a'], [1, 2]])", 3),
    ],
)
def test_exit_status(command, body, status):
    code, out, _ = command(f"print('noise'); {body}", "--json")
    assert code == status and json.loads(out)["as_expected"] == (status == 0)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("", "no claims"),
        ("def (", "SyntaxError"),
        ("1/0", "at line 3"),
        ("raise SystemExit(0)", "cannot be loaded"),
        ("del study", "makes 0 studies"),
        ("study.claim('a', 'Nothing to check.')", "something to check"),
        ("study.claim('../a', '', Published('1', int))", "letters, digits"),
        ("study.claim('a', '', Published('1', int), expect='true')", "Use one of"),
        ("study.claim('a', '', Published('1', int), cause='x')", "non-regular"),
        ("study.not_checked('a', ''); study.claim('a', '', Published('1', int))", "used twice"),
    ],
)
def test_a_study_that_cannot_be_loaded(command, body, words):
    code, out, err = command(body)
    assert (code, out) == (2, "") and words in err and "Traceback" not in err


def test_an_unknown_study_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean adaptive-thresholds"):
        run("adaptive-treshold")


def test_the_report_shows_everything_as_text(command, tmp_path):
    body = (
        "study.claim('a', '<script>a', Inequality('x < 1', over={'x': '[0, 1]'}), expect='refuted')\n"
        "study.not_checked('lemma', 'Measurable.'); study.derivation('d', 'The mean', 'mean(X)')"
    )
    code, out, _ = command(body, "--steps", "--report", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert code == 0 and "<script>a" not in page and "<b>Mine" not in page
    for words in ("At x = 1", "Measurable.", "Hadamard derivative"):
        assert words in out and words in page


def test_derivations_are_exported(command, tmp_path):
    body = "study.derivation('the-mean', '', 'mean(X)'); study.differential('root', '', 'sqrtm(A)')"
    assert command(body, "--derivations", "--export", tmp_path / "tex")[0] == 0
    assert r"\otimes" in (tmp_path / "tex" / "root.tex").read_text(encoding="utf-8")
    assert (tmp_path / "tex" / "the-mean.tex").exists()
    code, _, err = command(body, "--derivations", "--export", tmp_path / "py", "--format", "python")
    assert code == 0 and "root was not exported" in err
    assert any(map(callable, runpy.run_path(str(tmp_path / "py" / "the_mean.py")).values()))


def test_listing_runs_no_study_and_loads_no_engine():
    program = (
        "import sys, atexit; from theorycheck.cli import main\n"
        "heavy = {'sympy', 'scipy', 'jax', 'numba'}\n"
        "atexit.register(lambda: print(sorted(heavy & set(sys.modules)), file=sys.stderr)); main(['run', '--json'])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "adaptive-thresholds" in json.loads(done.stdout)["studies"] and done.stderr.strip() == "[]"
