import json
import shlex
import subprocess
import sys

import pytest

import theorycheck as tc
from theorycheck.cli import main

pytestmark = pytest.mark.quick
NORMAL = ("--law", "X ~ normal(0, 1)")


@pytest.fixture
def run(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        return stop.value.code, *capsys.readouterr()

    return call


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.parametrize(
    ("arguments", "status", "verdict"),
    [
        (("derive", "median(X)"), 0, None),
        (("derive", "-mean(X)", *NORMAL, "--at", "X=-1/2"), 0, "confirmed"),
        (("check", "mean(X)", "--influence", "-X", *NORMAL), 1, "refuted"),
        (("verify", "mean(X)", *NORMAL, "--n", "20,80", "--replicates", "50"), 3, "inconclusive"),
        (
            ("verify", "median(X)", "--law", "X ~ poisson(3.3)", "--n", "400,900", "--replicates", "50"),
            4,
            "non-regular",
        ),
        (("verify", "E(log(X))", *NORMAL, "--n", "20,80", "--replicates", "50"), 4, "non-regular"),
    ],
)
def test_exit_status_and_strict_json(run, arguments, status, verdict):
    code, out, _ = run(*arguments, "--json")
    assert (code, strict(out)["verdict"]) == (status, verdict)
    code, out, _ = run(*arguments)
    assert code == status and out.startswith((verdict or "derived").upper())


@pytest.mark.parametrize(
    "arguments",
    [
        ("derive", "quantil(X, 0.5)"),
        ("derive", "quantile(X, p)", "--set", "p"),
        ("derive", "quantile(X, p)", "--set", "p=a"),
        ("derive", "mean(X)", "--format", "pdf"),
        ("derive", "mean(X)", "--report", "no/such/folder/a.html"),
        ("verify", "mean(X)"),
        ("verify", "mean(X)", *NORMAL, "--n", "ten"),
        ("verify", "mean(X)", *NORMAL, "--sweep", "p=1,2"),
        ("estimate", "mean(x)", "--data", "no-such-file.csv"),
        ("catalogue", "zzz"),
        ("differential", "exp(A)"),
    ],
)
def test_bad_input_exits_2_with_nothing_on_standard_output(run, arguments):
    code, out, err = run(*arguments, "--json")
    assert (code, out) == (2, "") and err.startswith("Error: ")


def test_a_crash_is_never_reported_as_a_refutation(run, monkeypatch):
    monkeypatch.delenv("THEORYCHECK_DEBUG", raising=False)
    monkeypatch.setattr("theorycheck.exact.derivation.derive", lambda *a, **k: 1 / 0)
    code, _, err = run("derive", "mean(X)")
    assert code == 3 and "nothing was decided" in err


def test_the_command_in_a_result_repeats_it(run, tmp_path):
    (tmp_path / "a b.csv").write_text("x;g\n1,5;u\n2,5;v\n4;u\n9;u\n")
    for arguments in [
        ("estimate", "mean(x, given=g == k)", "--data", str(tmp_path / "a b.csv"), "--set", 'k="u"', "--decimal", ","),
        (
            "verify",
            "quantile(X, p)",
            *NORMAL,
            "--sweep",
            "p=0.3,0.6",
            "--n",
            "50",
            "--replicates",
            "99",
            "--datasets",
            "2",
        ),
    ]:
        first = strict(run(*arguments, "--json")[1])
        assert strict(run(*shlex.split(first["command"])[1:], "--json")[1]) == first


def test_a_report_never_replaces_the_data(run, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x\n1\n2\n")
    assert run("estimate", "mean(x)", "--data", str(path), "--report", str(tmp_path / "." / "a.csv"))[0] == 2
    assert path.read_text() == "x\n1\n2\n"


def test_a_bar_that_looks_like_conditioning_gets_a_warning(run):
    for command in (("derive", "P(Y == 1 | X > 0)"), ("estimate", "P(test == 1 | bmi > 30)", "--data", "pima")):
        code, _, err = run(*command)
        assert code == 0 and "given=B" in err
    assert run("derive", "P(X < -1 | X > 1)")[2] == ""
    assert run("derive", "E(Y | X > 0)")[0] == 2


def test_names_cannot_become_terminal_markup(run, tmp_path):
    (tmp_path / "a.csv").write_text("[bold]x\x1b[0m\n1\n2\n")
    code, out, _ = run("estimate", "mean(`[bold]x\x1b[0m`)", "--data", str(tmp_path / "a.csv"))
    assert code == 0 and "[bold]x" in out and "\x1b" not in out


@pytest.mark.parametrize(
    ("arguments", "absent"), [(["--help"], "sympy numpy"), (["derive", "median(X)"], "jax numba scipy")]
)
def test_heavy_packages_are_imported_only_when_needed(arguments, absent):
    script = (
        f"import sys\nfrom theorycheck.cli import main\ntry: main({arguments!r})\n"
        f"except SystemExit: print([name for name in {absent.split()!r} if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("[]\n")


def test_every_exported_name_exists():
    assert all(getattr(tc, name).__doc__ for name in tc.__all__)


def test_no_output_replaces_an_input_under_another_spelling(run, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (data := tmp_path / "d.csv").write_text(rows := "x\n1\n2\n4\n")
    run("estimate", "mean(x)", "--data=~/d.csv", "--csv", str(data))
    assert data.read_text() == rows
    text = 'from theorycheck.studies import *\nstudy = Study("s")\nstudy.derivation("mine", "mean", "mean(X)")\n'
    text += 'study.claim("c", "", Value("mean(X)", "0", law="X ~ normal(0, 1)"))\n'
    (study := tmp_path / "mine.py").write_text(text)
    assert "is the study itself" in str(
        run("run", str(study), "--derivations", "--export", str(tmp_path), "--format", "python")
    )
    assert study.read_text() == text
