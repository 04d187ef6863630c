"""Print what CI tests on: `newest` or `oldest` for the path of a Python, `floors` for pip's constraints."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# The other extras hold only the tools that develop the project.
USERS_EXTRAS = ("cluster", "formats")
# Fails on a Python that cannot make an environment, or for which JAX and Numba publish no wheels.
PROBE = """
import ensurepip, sys, sysconfig, venv
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def floors() -> list[str]:
    """name==version for each name>=version that a user may install."""
    extras = [line for extra in USERS_EXTRAS for line in PROJECT["optional-dependencies"][extra]]
    pins = []
    for requirement in PROJECT["dependencies"] + extras:
        match = re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)", requirement)
        if match is None:
            sys.exit(f"{requirement} has no lowest version. Give it one with >= in pyproject.toml.")
        pins.append(f"{match[1]}=={match[2]}")
    return pins


def pythons() -> list[Path]:
    """The supported Pythons under pyenv and on the PATH, oldest first."""
    lowest = tuple(map(int, PROJECT["requires-python"].removeprefix(">=").split(".")))
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*pyenv.glob("versions/*/bin"), *map(Path, os.get_exec_path())]
    named = [path for folder in folders for path in folder.glob("python3*") if re.fullmatch(r"python[\d.]+", path.name)]
    found = []
    for path in {path.resolve() for path in named if os.access(path, os.X_OK)}:
        answer = subprocess.run([path, "-c", PROBE], capture_output=True, text=True)
        if answer.returncode == 0 and (version := tuple(map(int, answer.stdout.split()))) >= lowest:
            found.append((version, path))
    if not found:
        sys.exit(f"There is no Python {PROJECT['requires-python']} with venv under pyenv or on the PATH.")
    return [path for _, path in sorted(found)]


if __name__ == "__main__":
    print("\n".join(floors()) if sys.argv[1] == "floors" else pythons()[{"oldest": 0, "newest": -1}[sys.argv[1]]])
