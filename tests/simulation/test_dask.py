"""A real scheduler and worker processes, on the loopback interface."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import hetmean_fast as hm
from hetmean_fast._cli import main

distributed = pytest.importorskip("distributed")
STUDY = {"scenario": "three-point", "n": 200, "repeats": 4000, "estimators": ["eb", "median"]}


@pytest.fixture(scope="module")
def client():
    hm.warmup()
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_killing_a_worker_changes_no_byte(client, tmp_path):
    victim = min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as background:
        run = background.submit(hm.simulate, **STUDY, out=tmp_path / "dask", client=client)
        while not run.done() and not list(tmp_path.glob("dask/chunks/*.npy")):
            time.sleep(0.01)
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert len(list(tmp_path.glob("dask/chunks/*.npy"))) < 40
        run.result(timeout=240)
    hm.simulate(**STUDY, out=tmp_path / "local")
    for name in ("summary.csv", "errors.csv"):
        assert (tmp_path / "dask" / name).read_bytes() == (tmp_path / "local" / name).read_bytes()


def test_the_users_callables_run_on_the_workers(client):
    methods = {"pid": lambda x: os.getpid()}
    table = hm.simulate(lambda n, rng: [1] * n, 3, repeats=1, estimators=methods, client=client)
    assert table.mean_abs_error[0] in client.run(os.getpid).values()


def test_a_local_file_reaches_the_workers_and_is_checked_there(client, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "far_helper.py").write_text("WIDTH = 0.3")
    (tmp_path / "far_study.py").write_text(
        "import hetmean_fast as hm, far_helper\n"
        "@hm.scenarios.from_errors\n"
        "def skewed(n, rng): return rng.exponential(size=n) - 1\n"
        "def mine(x): return x.mean(), x.mean() - far_helper.WIDTH, x.mean() + far_helper.WIDTH\n"
    )
    file = tmp_path / "far_study.py"
    command = ["simulate", "--scenario", f"{file}:skewed", "--n", "20", "--measures", "coverage"]
    command += ["--estimators", "average", f"{file}:mine", "--out"]
    remote = [*command, str(tmp_path / "a"), "--scheduler", client.scheduler.address]
    assert main(remote) == main(remote) == main([*command, str(tmp_path / "b")]) == 0
    assert (tmp_path / "a/errors.csv").read_bytes() == (tmp_path / "b/errors.csv").read_bytes()
    sys.modules["far_helper"].WIDTH = 0.4
    assert main(remote) == 1


def test_the_command_takes_a_schedulers_address(client, tmp_path):
    command = ["simulate", "--scenario", "equal", "--n", "20", "--estimators", "median", "--out"]
    assert main([*command, str(tmp_path / "a"), "--scheduler", client.scheduler.address]) == 0
    assert main([*command, str(tmp_path / "b")]) == 0
    assert (tmp_path / "a/summary.csv").read_bytes() == (tmp_path / "b/summary.csv").read_bytes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("sys.modules['hetmean_fast'] = None", "cannot import"),
        ("hm.__version__ = '0.0'", "has hetmean_fast 0.0"),
    ],
)
def test_a_worker_without_this_release_is_named(client, change, cause):
    client.wait_for_workers(2)
    worker, start = min(client.run(os.getpid)), "import sys, hetmean_fast as hm; sys.kept = hm; "
    client.run(exec, start + change, {}, workers=[worker])
    try:
        with pytest.raises(ImportError, match=f"{worker} {cause}"):
            hm.simulate("equal", 9, repeats=2, client=client)
    finally:
        mend = f"sys.modules['hetmean_fast'] = sys.kept; sys.kept.__version__ = '{hm.__version__}'"
        client.run(exec, "import sys; " + mend, {}, workers=[worker])
