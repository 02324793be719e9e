import pytest

from hetmean_fast._cli import main


@pytest.fixture
def hetmean(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder; give its status, its output and its lines of messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, out, [line for line in err.splitlines() if "compiling" not in line]

    return run
