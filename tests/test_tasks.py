import subprocess
import venv

import pytest

import tasks


@pytest.mark.parametrize("left", ["no pip", "no python"])
def test_a_half_made_environment_is_made_again(tmp_path, monkeypatch, left):
    venv.create(tmp_path, with_pip=False)
    python, installs = tmp_path / tasks.PYTHON, []
    if left == "no python":
        python.unlink()
    monkeypatch.setattr(tasks, "python", lambda *arguments: installs.append(arguments))
    for _ in range(2):
        tasks.set_up(tmp_path, with_tools=False)
    assert len(installs) == 1
    assert subprocess.run([python, "-m", "pip", "--version"], capture_output=True).returncode == 0


def test_the_example_names_its_data_and_runs_the_readme_command(monkeypatch, capsys):
    commands = []
    monkeypatch.setattr(tasks, "set_up", lambda *_: None)
    monkeypatch.setattr(tasks, "python", lambda *arguments: commands.append(arguments))
    tasks.main("example")
    [(_, _, package, *arguments)] = commands
    assert (package, arguments[0]) == ("hetmean_fast", "combine")
    assert " ".join(arguments) in (tasks.ROOT / "README.md").read_text(encoding="utf-8")
    assert "neutron's lifetime, in seconds" in capsys.readouterr().out


def test_the_lowest_task_pins_every_bound_in_an_environment_of_its_own(monkeypatch):
    made = []
    monkeypatch.setattr(tasks, "set_up", lambda *arguments: made.append(arguments))
    monkeypatch.setattr(tasks, "python", lambda *_: None)
    tasks.main("lowest")
    [(folder, _, pins)] = made
    assert folder != tasks.VENV
    assert {"numba==0.61", "scikit-learn==1.6"} < set(pins)
    assert all("==" in pin for pin in pins)
    assert all((tasks.ROOT / path).exists() for path in tasks.QUICK.split())
