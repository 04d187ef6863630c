"""The command in surroundings that it did not choose: old encodings, closed pipes, full disks and crashes."""

import asyncio
import os
import subprocess
import sys

import pytest

from theorycheck.cli import main

pytestmark = pytest.mark.quick
COMMAND = [sys.executable, "-c", "from theorycheck.cli import main; main()"]


class Panic(BaseException):
    """What a library written in Rust raises."""


@pytest.mark.parametrize("debug", ["", "1"])
@pytest.mark.parametrize(
    "error",
    [Panic(), SystemExit(0), SystemExit(1), SystemExit("no"), EOFError(), BrokenPipeError(32, "a library's pipe")]
    + [asyncio.CancelledError(), GeneratorExit(), BaseExceptionGroup("several", [Panic()])],
    ids=repr,
)
def test_no_failure_exits_with_the_status_of_a_decision(error, debug, monkeypatch, capsys):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setenv("THEORYCHECK_DEBUG", debug)
    monkeypatch.setattr("theorycheck.cli.options.assignments", fail)
    with pytest.raises(SystemExit) as stop:
        main(["derive", "mean(X)"])
    err = capsys.readouterr().err
    assert stop.value.code == 3 and "nothing was decided" in err and ("Traceback" in err) == bool(debug)


@pytest.mark.parametrize("form", ["terminal", "latex"])
def test_redirected_output_is_utf8_whatever_the_locale(form):
    def printed(encoding):
        arguments = [*COMMAND, "derive", "sd(`Größe`)", "--format", form]
        environment = {**os.environ, "PYTHONIOENCODING": encoding}
        return subprocess.run(arguments, env=environment, capture_output=True, check=True).stdout

    expected = printed("utf-8")
    assert not expected.isascii() and printed("cp1252") == expected


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["derive", "mean(X)"], 0),
        (["derive", "mean(X)", "--format", "latex"], 0),
        (["check", "mean(X)", "--influence", "2*X", "--law", "X ~ normal(0, 1)", "--json"], 1),
    ],
)
def test_a_closed_pipe_keeps_the_status_and_the_report(arguments, status, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *arguments, "--report", tmp_path / "a.html"], stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == status and (tmp_path / "a.html").read_bytes().endswith(b"</html>\n")


@pytest.mark.parametrize(("arguments", "status"), [(["--help"], 0), (["catalogue"], 0), (["derive", "--no-such"], 2)])
def test_a_closed_pipe_keeps_the_status_of_help_and_of_errors(arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run([*COMMAND, *arguments], stdout=writer, stderr=writer).returncode == status
    os.close(writer)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_an_error():
    with open("/dev/full", "wb") as full:
        done = subprocess.run([*COMMAND, "--version"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.startswith("Error: Cannot write to standard output")


def test_every_command_has_help(capsys):
    for command in ("derive", "verify", "check", "estimate", "run", "thresholds", "catalogue", "differential"):
        with pytest.raises(SystemExit) as stop:
            main([command, "--help"])
        assert stop.value.code == 0 and "--json" in capsys.readouterr().out
