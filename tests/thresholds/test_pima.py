"""The worked example of Steland (2025), section 7, and the command that runs it."""

import json
import re
import shlex
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import stats

from theorycheck import InputError
from theorycheck.cli import main
from theorycheck.thresholds import fit, optimal

pytestmark = pytest.mark.filterwarnings("ignore::theorycheck.DegenerateDataWarning")
MEASURED = "(glucose > 0) & (bmi > 0)"
as_in_r = partial(
    fit, "pima", value="glucose", by="bmi > quantile(bmi, 0.9)", alpha=0.1, where=MEASURED, ddof=1,
    quantile_method="linear", truth="test", resamples=0,
)  # fmt: skip
COMMAND = ["thresholds", "pima", "--value", "glucose", "--where", MEASURED, "--by", "bmi > 41.77"]


def table(found, label):
    counts = found.learning.classes[label].truth
    return counts.true_positive, counts.false_negative, counts.false_positive, counts.true_negative


def rounded(found, name, places):
    return [round(getattr(found.classes[label], name), places) for label in "10"]


def run(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code, *capsys.readouterr()


def test_proportional_rule():
    found = as_in_r()
    assert (found.n, found.classes["1"].n, *found.cuts.values()) == (752, 76, pytest.approx(41.77))
    assert rounded(found, "standardised", 3) == [-1.108, 2.462]
    assert rounded(found, "threshold", 0) == [100, 195]
    assert (table(found, "1"), table(found, "0")) == ((47, 1, 18, 10), (7, 209, 1, 459))


def test_constant_rule():
    found = as_in_r(rule="constant")
    assert rounded(found, "threshold", 0) == [180, 165]
    assert (table(found, "1"), table(found, "0")) == ((7, 41, 0, 28), (57, 159, 12, 448))


def test_optimal_rule_with_the_normal_quantile_inside_the_empirical_psi():
    residuals = as_in_r().residuals
    best = optimal([676 / 752, 76 / 752], 0.1, [np.mean(residuals <= 4 + stats.norm.ppf(b)) for b in (0.02, 0.01)])
    assert (round(best.bounds[0], 4), round(best.bounds[1], 3)) == (0.8511, 0.093)
    assert (round(best.g[0], 3), round(best.g[1], 4)) == (0.851, 0.0489)
    assert rounded(as_in_r(g=best.g), "threshold", 0) == [128, 179]


def test_bootstrap_with_the_cut_estimated_again():
    found = as_in_r(resamples=5000, rng=0)
    # Two runs of 5,000 resamples differ by about 1.5%, and the published figures are rounded by as much.
    assert [found.classes[k].standardised_se.bootstrap for k in "10"] == pytest.approx([0.032, 0.083], rel=0.07)
    assert found.inadmissible == 0


def test_json_with_the_defaults(capsys):
    status, out, err = run(capsys, *COMMAND, "--alpha", 0.1, "--json")
    classes = json.loads(out)["classes"]
    assert status == 0
    assert [round(classes[label]["standardised"], 4) for label in "10"] == [-1.1088, 2.4639]
    assert classes["0"]["threshold"] == 195
    assert "inadmissible" in err


@pytest.mark.parametrize(
    "options",
    [
        "--alpha 0.1 --rule optimal --shift 4 --beta 1=0.01,0=0.02 --scale 1,1.1 --psi normal --truth test",
        "--alpha 0.3 --by 'age > quantile(age, q)' --set q=0.5 --gamma 0.3 --fixed-classes --window 2 --delimiter ,",
        "--alpha 0.1 --screen pima --monitor pima --simulate 20 --population 50 --inadmissible maximum --ddof 1",
        "--alpha 0.2 --rule modified --ratio 0.5 --standardise marginal --truncate 190 --quantile-method hazen",
    ],
)
def test_the_command_of_a_result_repeats_it(capsys, options):
    first = json.loads(run(capsys, *COMMAND, *shlex.split(options), "--resamples", 50, "--json")[1])
    assert json.loads(run(capsys, *shlex.split(first["command"])[1:], "--json")[1]) == first
    assert run(capsys, *shlex.split(first["command"])[1:], "--formula")[0] == 0


@pytest.mark.parametrize("options", ["", "--rule optimal --shift 2 --beta 0.05", "--g 0.8,0.05"])
def test_the_suggested_options_work(capsys, options):
    words = [*COMMAND, *options.split(), "--resamples", 0, "--alpha", 0.05]
    status, _, err = run(capsys, *words)
    suggestions = re.findall(r"--alpha [\d.]+|--rule gamma --gamma [\d.]+", err)
    assert status == 2
    assert {run(capsys, *words, *one.split())[0] for one in suggestions} == {0}


def test_files_are_written_but_never_over_the_data(capsys, tmp_path):
    new, alarms, summary = (tmp_path / name for name in ("new.csv", "alarms.csv", "thresholds.csv"))
    new.write_text("glucose,bmi\n195,30\n196,30\n101,45\n")
    words = [*COMMAND, "--alpha", 0.1, "--resamples", 0, "--screen", new]
    assert run(capsys, *words, "--alarms", alarms, "--csv", summary)[0] == 0
    assert [(line[0], line[-1]) for line in alarms.read_text().split()[1:]] == [("2", "0"), ("3", "1"), ("4", "1")]
    assert summary.read_text().split()[1].startswith("0,676,")
    assert run(capsys, *words, "--alarms", new)[0] == 2
    assert new.read_text().startswith("glucose")


def test_the_command_module_is_light():
    code = "import sys, theorycheck.cli.thresholds; sys.exit(bool({'numpy', 'sympy', 'scipy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore")
def test_a_measurement_with_many_ties_can_be_simulated():
    result = fit("pima", value="age", by="test", alpha=0.2, rule="constant", simulate=40, resamples=0, rng=1)
    assert result.simulation.overall.mean == pytest.approx(0.2, abs=0.03)


@pytest.mark.filterwarnings("ignore")
def test_classes_from_dates_are_refused_for_new_rows():
    data = {"day": [f"2020-01-{k % 28 + 1:02}" for k in range(200)], "x": [k * 37 % 101 for k in range(200)]}
    with pytest.raises(InputError, match="dates in day"):
        fit(data, value="x", by='day >= "2020-01-15"', alpha=0.2, rule="constant", screen=data, resamples=0)
