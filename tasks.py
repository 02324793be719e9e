"""The project's commands. Each sets up a virtual environment first, so plain Python is enough.

    python tasks.py example    combine ten measurements of the neutron's lifetime
    python tasks.py test       run the tests; further arguments go to pytest
    python tasks.py lint       run ruff, mypy and the check of imports
    python tasks.py docs       build the manual as a site, in docs/_build; fails on any warning
    python tasks.py bench      run the benchmarks beside the last saved run; arguments go to pytest
    python tasks.py prior      fit the prior of `average` again
    python tasks.py report     measure afresh, and rewrite the tables and pictures in docs/

The environment is .venv, or the folder that HETMEAN_VENV names.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("HETMEAN_VENV", ROOT / ".venv")).resolve()
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON = (3, 11)

EXAMPLE = (
    "combine docs/examples/neutron_lifetime.csv --column lifetime --errors error --source reference"
)
BENCH = "pytest bench --benchmark-storage=bench/baselines --benchmark-columns=min,median,rounds"
# Each task is a list of modules to run. Compiling first spares each test process doing it again.
TASKS = {
    "example": [f"hetmean_fast {EXAMPLE}"],
    "test": ["tests.precompile", "pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal"],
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


def python(*arguments: str) -> None:
    if status := subprocess.run([PYTHON, *arguments], cwd=ROOT, check=False).returncode:
        sys.exit(status)


def has_pip() -> bool:
    try:
        command = [PYTHON, "-I", "-m", "pip", "--version"]
        works = subprocess.run(command, capture_output=True, check=False).returncode == 0
    except OSError:
        return False
    return works and (VENV / "pyvenv.cfg").exists()


def set_up(with_tools: bool) -> None:
    """Install the project, unless this pyproject.toml has been installed already."""
    wanted = f"{ROOT}\n".encode() + (ROOT / "pyproject.toml").read_bytes()
    stamps = [VENV / "installed-with-tools", VENV / "installed"][: 1 if with_tools else 2]
    if PYTHON.exists() and any(stamp.exists() and stamp.read_bytes() == wanted for stamp in stamps):
        return
    print(f"Installing into {VENV}", file=sys.stderr)
    if not has_pip():  # new, or left half made; a folder that is no environment is not emptied
        venv.create(VENV, with_pip=True, clear=(VENV / "pyvenv.cfg").exists())
    target = ".[dev]" if with_tools else "."
    python("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target)
    stamps[-1].write_bytes(wanted)


def main(task: str = "", *extra: str) -> None:
    if task not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("hetmean_fast needs Python {}.{} or later".format(*OLDEST_PYTHON))
    set_up(with_tools=task != "example")
    if task in PREFACES:
        print(PREFACES[task], flush=True)
    *first, last = TASKS[task]
    for command in first:
        python("-m", *command.split())
    python("-m", *last.split(), *extra)


if __name__ == "__main__":
    main(*sys.argv[1:])
