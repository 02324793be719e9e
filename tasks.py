"""The project's commands. Each sets up a virtual environment first, so plain Python is enough.

    python tasks.py example    combine ten measurements of the neutron's lifetime
    python tasks.py test       run the tests; further arguments go to pytest
    python tasks.py lowest     run a quick part of them on the lowest versions that are declared
    python tasks.py lint       run ruff, mypy and the check of imports
    python tasks.py docs       build the manual as a site, in docs/_build; fails on any warning
    python tasks.py bench      run the benchmarks beside the last saved run; arguments go to pytest
    python tasks.py prior      fit the prior of `average` again
    python tasks.py report     measure afresh, and rewrite the tables and pictures in docs/

The environment is .venv, or the folder that HETMEAN_VENV names; `lowest` has its own inside it.
"""

import os
import subprocess
import sys
import venv
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("HETMEAN_VENV", ROOT / ".venv")).resolve()
PYTHON = "Scripts/python.exe" if os.name == "nt" else "bin/python"
OLDEST_PYTHON = (3, 11)

EXAMPLE = (
    "combine docs/examples/neutron_lifetime.csv --column lifetime --errors error --source reference"
)
BENCH = "pytest bench --benchmark-storage=bench/baselines --benchmark-columns=min,median,rounds"
PYTEST = "pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal"
# The tests that lean most on other libraries.
QUICK = (
    "tests/cli tests/files tests/inputs tests/regression tests/runtime/test_hosts.py "
    "tests/runtime/test_interpreter.py tests/average/test_drop_in.py tests/simulation/test_dask.py "
    "tests/test_plots.py tests/test_released.py tests/test_sklearn.py"
)
# Each task is a list of modules to run. Compiling first spares each test process doing it again.
TASKS = {
    "example": [f"hetmean_fast {EXAMPLE}"],
    "test": ["tests.precompile", PYTEST],
    "lowest": ["tests.precompile", f"{PYTEST} {QUICK}"],
    "lint": ["ruff check", "ruff format --check", "mypy", "tests.imports"],
    "docs": ["sphinx --fail-on-warning --fresh-env --write-all --quiet docs docs/_build"],
    "bench": [f"{BENCH} --benchmark-compare --benchmark-sort=name"],
    "prior": ["bench.prior"],
    "report": [
        f"{BENCH} --benchmark-save=baseline",
        "bench.report",
        "bench.accuracy",
        "bench.comparisons",
        "bench.global_maximum",
    ],
}
# What a task prints before it starts.
PREFACES = {
    "example": "Ten published measurements of the neutron's lifetime, in seconds, with their\n"
    "standard errors (Particle Data Group). They disagree by more than those errors allow.\n\n"
    f"$ hetmean {EXAMPLE}",
    "docs": f"Building {ROOT / 'docs' / '_build' / 'index.html'}",
}


def python(folder: Path, *arguments: str) -> None:
    if status := subprocess.run([folder / PYTHON, *arguments], cwd=ROOT, check=False).returncode:
        sys.exit(status)


def has_pip(folder: Path) -> bool:
    try:
        command = [folder / PYTHON, "-I", "-m", "pip", "--version"]
        works = subprocess.run(command, capture_output=True, check=False).returncode == 0
    except OSError:
        return False
    return works and (folder / "pyvenv.cfg").exists()


def lowest_versions() -> list[str]:
    """What users install, each pinned to its lower bound."""
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [wanted for name, wanted in project["optional-dependencies"].items() if name != "dev"]
    return [each.replace(">=", "==") for each in chain(project["dependencies"], *extras)]


def set_up(folder: Path, with_tools: bool, pins: Sequence[str] = ()) -> None:
    """Install the project, unless this pyproject.toml has been installed already."""
    wanted = f"{ROOT}\n".encode() + (ROOT / "pyproject.toml").read_bytes()
    stamps = [folder / "installed-with-tools", folder / "installed"][: 1 if with_tools else 2]
    if (folder / PYTHON).exists() and any(s.exists() and s.read_bytes() == wanted for s in stamps):
        return
    print(f"Installing into {folder}", file=sys.stderr)
    if not has_pip(folder):  # new, or half made; a folder that is no environment is not emptied
        venv.create(folder, with_pip=True, clear=(folder / "pyvenv.cfg").exists())
    install = "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *pins
    python(folder, *install, "--editable", ".[dev]" if with_tools else ".")
    stamps[-1].write_bytes(wanted)


def main(task: str = "", *extra: str) -> None:
    if task not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("hetmean_fast needs Python {}.{} or later".format(*OLDEST_PYTHON))
    folder, pins = (VENV / "lowest", lowest_versions()) if task == "lowest" else (VENV, [])
    set_up(folder, task != "example", pins)
    if task in PREFACES:
        print(PREFACES[task], flush=True)
    *first, last = TASKS[task]
    for command in first:
        python(folder, "-m", *command.split())
    python(folder, "-m", *last.split(), *extra)


if __name__ == "__main__":
    main(*sys.argv[1:])
