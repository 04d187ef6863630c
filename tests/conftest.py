import json
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def r_numbers(tmp_path):
    """Runs a script on the data frame `d`. Each call of show(…) in it gives a list of numbers."""

    def run(script, frame, *packages):
        loading = "".join(f"suppressMessages(library({name}));" for name in packages)
        if (
            not shutil.which("Rscript")
            or subprocess.run(["Rscript", "-e", loading + "1"], capture_output=True).returncode
        ):
            pytest.skip(f"Rscript is not installed, or lacks {' and '.join(packages)}.")
        frame.to_csv(tmp_path / "d.csv", index=False)
        show = 'show <- function(...) cat("[", paste(sprintf("%.17g", c(...)), collapse = ","), "]\\n")'
        (tmp_path / "run.R").write_text("\n".join([loading, show, 'd <- read.csv("d.csv")', script]), encoding="utf-8")
        done = subprocess.run(["Rscript", "run.R"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Reading files leans most on the dependencies' versions, so all those tests count as quick."""
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent / "data"):
            item.add_marker("quick")
