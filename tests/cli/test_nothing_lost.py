"""Neither a result nor a file is lost to Ctrl-C, a redirection or a failed write."""

import csv
import errno
import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from theorycheck.cli import main
from theorycheck.data import write_whole

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /dev and /proc")
ESTIMATE = ["estimate", "mean(glucose)", "--data", "pima"]
THRESHOLDS = ["thresholds", "pima", "--value", "glucose", "--by", "age > 50", "--alpha", "0.15"]
VERIFY = ["verify", "mean(X)", "--law", "X ~ normal(0, 1)", "--n", "50,200", "--replicates", "200", "--datasets", "4"]
COMMANDS = {"estimate": ESTIMATE, "thresholds": THRESHOLDS, "verify": VERIFY, "sweep": [*VERIFY, "--sweep", "p=1,2"]}
COMMANDS["sweep"][1] = "p*mean(X)"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def status_of(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([*arguments, "--resamples", "200", "--seed", "1"])
    return stop.value.code


def press_ctrl_c(monkeypatch):
    """As soon as the first piece of work is done."""

    def progress(label, done, total):
        raise KeyboardInterrupt

    @contextmanager
    def working():
        yield progress

    for module in ("commands", "thresholds"):
        monkeypatch.setattr(f"theorycheck.cli.{module}.working", working)


@pytest.mark.parametrize("name", COMMANDS)
def test_ctrl_c_marks_the_figures_and_replaces_no_file(name, tmp_path, monkeypatch, capsys):
    for earlier in ("out.csv", "out.partial.csv"):
        (tmp_path / earlier).write_text("earlier")
    press_ctrl_c(monkeypatch)
    assert status_of(*COMMANDS[name], "--csv", "out.csv", "--json") == 3
    printed = capsys.readouterr()
    assert json.loads(printed.out)["partial"] and "out.partial2.csv" in printed.err
    assert (tmp_path / "out.csv").read_text() == (tmp_path / "out.partial.csv").read_text() == "earlier"
    rows = csv.DictReader((tmp_path / "out.partial2.csv").read_text().splitlines())
    assert {row["partial"] for row in rows} == {"True"}


def test_a_complete_result_replaces_the_file_and_has_no_mark(tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    assert status_of(*ESTIMATE, "--csv", "out.csv") == 0
    assert (tmp_path / "out.csv").read_text().startswith("entry,estimate,se_delta,se_bootstrap,low,high\n")
    assert os.listdir(tmp_path) == ["out.csv"]


def test_verify_promises_no_figures_when_it_has_none(monkeypatch, capsys):
    def stopped(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("theorycheck.sampling.execution.Runner._results", stopped)
    assert status_of(*VERIFY) == 3
    shown = " ".join(capsys.readouterr().out.split())
    assert "before the simulation had any figures" in shown and "from quartiles" not in shown


@pytest.mark.parametrize("name", COMMANDS)
def test_the_result_is_printed_although_a_write_fails(name, tmp_path, monkeypatch, capsys):
    def replace_unless_csv(draft, target, replace=os.replace):
        if str(target).endswith(".csv"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(draft, target)

    monkeypatch.setattr(os, "replace", replace_unless_csv)
    report = ["--report", "out.html"] if name == "estimate" else []
    assert status_of(*COMMANDS[name], "--csv", "out.csv", "--json", *report) == 2
    printed = capsys.readouterr()
    assert json.loads(printed.out)["seed"] == 1 and "No space left" in printed.err
    assert os.listdir(tmp_path) == report[1:]


@on_linux
@pytest.mark.parametrize("path", ["/proc/out.csv", "x" * 300, "loop", "dangling", "/dev/fd/987", "none/out.csv", "."])
def test_a_path_that_cannot_be_written_is_refused_before_the_run(path, monkeypatch, capsys):
    os.symlink("loop", "loop")
    os.symlink("none/out.csv", "dangling")
    monkeypatch.setattr("theorycheck.cli.commands.working", lambda: pytest.fail("the run started"))
    assert status_of(*ESTIMATE, "--csv", path) == 2
    assert capsys.readouterr().err.startswith("Error: Cannot write")


def run(*arguments, **streams):
    command = [sys.executable, "-m", "theorycheck", *arguments, "--resamples", "0"]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, **streams)


@on_linux
def test_a_table_sent_to_standard_output_is_added_to_the_log(tmp_path):
    (tmp_path / "log").write_text("earlier\n")
    with open("log", "a") as log:
        assert run(*ESTIMATE, "--csv", "/dev/stdout", stdout=log).returncode == 0
    text = (tmp_path / "log").read_text()
    assert text.startswith("earlier\n") and text.index("Functional") < text.index("entry,estimate")


@on_linux
def test_another_open_descriptor_is_added_to(tmp_path):
    (tmp_path / "log").write_text("earlier\n")
    with open("log", "a") as log:
        write_whole(f"/dev/fd/{log.fileno()}", "later\n")
    assert (tmp_path / "log").read_text() == "earlier\nlater\n"


def test_the_file_behind_standard_input_is_not_replaced(tmp_path):
    (tmp_path / "in.csv").write_text("x\n1\n2\n6\n")
    with open("in.csv") as data:
        done = run("estimate", "mean(x)", "--data", "-", "--csv", "in.csv", stdin=data)
    assert done.returncode == 2 and "would replace" in done.stderr
    assert (tmp_path / "in.csv").read_text() == "x\n1\n2\n6\n"
