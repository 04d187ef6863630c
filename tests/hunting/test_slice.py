"""A seeded slice of the hunt, and the command that runs it."""

import json
import shlex
import subprocess
import sys

import pytest

import theorycheck as tc
from hunt import cli
from hunt.outcomes import Outcome
from hunt.running import Record, run_case

# The first seeds of each of the cheaper trials.
SLICE = {
    "estimate": 12,
    "estimate_curve": 2,
    "bootstrap": 3,
    "exported_python": 3,
    "change_on_data": 3,
    "derive": 3,
    "right_claim": 2,
    "slip_under_law": 1,
    "irregular": 3,
}


@pytest.mark.parametrize(("trial", "seed"), [(name, i + 1) for name, count in SLICE.items() for i in range(count)])
def test_the_product_is_right(trial, seed, tmp_path):
    record = run_case(seed, trial, tmp_path)
    assert record.outcome == Outcome.RIGHT, cli.described(record)


def test_a_failure_is_printed_as_a_command_that_gives_the_same_numbers(monkeypatch, tmp_path):
    answers = []
    honest = tc.estimate

    def crash(*arguments, **options):
        answers.append(honest(*arguments, **options))
        raise KeyError("planted")

    monkeypatch.setattr(tc, "estimate", crash)
    *_, again, command = cli.described(run_case(1, "estimate", tmp_path)).splitlines()
    assert again.endswith("-m hunt --trial estimate --seed 1 --cases 1")
    done = subprocess.run([sys.executable, "-m", *shlex.split(command), "--json"], capture_output=True, check=True)
    assert json.loads(done.stdout)["se"]["delta"] == pytest.approx(answers[0].se.delta)


def test_any_failure_fails_the_run_and_so_do_too_many_inconclusive_cases():
    def records(right, other, count):
        return [Record(1, "derive", outcome, "", [], 0) for outcome in [Outcome.RIGHT] * right + [other] * count]

    for outcome in set(Outcome) - {Outcome.RIGHT, Outcome.INCONCLUSIVE}:
        assert cli.has_failed(records(999, outcome, 1))
    assert not cli.has_failed(records(900, Outcome.INCONCLUSIVE, 100))
    assert cli.has_failed(records(899, Outcome.INCONCLUSIVE, 101))


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "status", "count"), [("600", 0, "3  right"), ("0", 1, "3  timed out")])
def test_workers_count_their_cases_and_their_time_outs(limit, status, count, capsys, tmp_path):
    options = ["--trial", "estimate", "--seed", "1", "--cases", "3", "--limit", limit, "--folder", str(tmp_path)]
    assert cli.main(options) == status
    assert count in capsys.readouterr().out
