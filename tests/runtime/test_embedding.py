"""The library as a guest in someone else's process."""

import os
import signal
import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import pytest

import hetmean_fast as hm
from tests.helpers import draws, run_python, start_python

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
layers = pytest.mark.parametrize("layer", ["workqueue", "omp", "tbb"])
SETUP = """
import os, sys, threading, numpy as np, numba, hetmean_fast as hm
x = np.random.default_rng(0).standard_t(3, 300)
def everything(_=None):
    fit, grid = hm.fit(x, method="paper"), np.linspace(1, 9, 5000)  # enough work for prange
    averages = hm.average(np.resize(x, (999, 7)), 1).sum(), hm.average(x, errors=1)
    return hm.fit(x).mu, fit.mu, fit.gradient(grid).sum(), hm.fit_many([x] * 60).mu.sum(), *averages
"""


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    for call in ("auto", "average", "regress"):
        hm.warmup(call)


def under(layer, code):
    """Run `code` after SETUP on one of Numba's threading layers, which is already running."""
    start = "try: numba.get_num_threads()\nexcept ValueError: print('absent'); sys.exit()\n"
    libraries = os.pathsep.join([str(Path(sys.prefix, "lib")), os.getenv("LD_LIBRARY_PATH", "")])
    options = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": 2, "LD_LIBRARY_PATH": libraries}
    if (output := run_python(SETUP + start + code, **options)) == "absent":
        pytest.skip(f"Numba has no {layer} layer here")
    return output


@layers
def test_many_threads_at_once(layer):
    code = """
from concurrent.futures import ThreadPoolExecutor
expected = everything()
print(set(ThreadPoolExecutor(6).map(everything, range(18))) == {expected})
"""
    assert under(layer, code) == "True"


@posix
@layers
def test_a_child_forked_after_a_parallel_call(layer):
    code = """
import warnings; warnings.filterwarnings("ignore", ".*fork")
expected = everything()
if os.fork() == 0:
    os._exit(0 if everything() == expected else 1)
print(os.wait()[1])
"""
    assert under(layer, code) == "0"


@posix
def test_a_fit_runs_on_a_thread_with_a_small_stack():
    code = """
expected, found = hm.fit(x).mu, []
threading.stack_size(max(os.sysconf("SC_THREAD_STACK_MIN"), 1 << 16))
(thread := threading.Thread(target=lambda: found.append(hm.fit(x).mu))).start(), thread.join()
print(found == [expected])
"""
    assert run_python(SETUP + code) == "True"


def test_spawned_workers():
    code = """
import multiprocessing
with multiprocessing.get_context("spawn").Pool(2) as pool:
    print([fit.mu for fit in pool.map(hm.fit, [x, x])] == [hm.fit(x).mu] * 2)
"""
    assert run_python(SETUP + code) == "True"


def test_the_hosts_settings_are_left_alone_and_nothing_is_printed():
    code = """
import matplotlib, multiprocessing, scipy.linalg, threadpoolctl
numba.set_num_threads(3)  # more than the library will ask for
def settings():
    pools = threadpoolctl.threadpool_info()
    blas = {pool["filepath"]: pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}
    style = {k: v for k, v in dict.items(matplotlib.rcParams) if k != "backend"}
    others = dict(os.environ), np.geterr(), threading.active_count()
    return numba.get_num_threads(), blas, style, others
before = settings()
everything(); hm.fit(x, method="paper", workers=2).plot(); hm.simulate("equal", 50, repeats=3)
hm.fit(x).gradient(np.linspace(1, 9, 5000), workers=2)
assert settings() == before
"""
    assert run_python(SETUP + code, MPLBACKEND="agg", NUMBA_NUM_THREADS=3) == ""


def test_a_progress_bar_leaves_no_thread_and_no_start_method():
    code = """
import io, multiprocessing
sys.stderr = io.StringIO()
hm.fit_many([x] * 9, progress=True)
shown = "9/9" in sys.stderr.getvalue()
print(shown, threading.active_count(), multiprocessing.get_start_method(True))
"""
    assert run_python(SETUP + code) == "True 1 None"


def test_one_worker_starts_no_thread_and_nothing_heavy_is_imported():
    code = """
threading.Thread.start = None
hm.fit(x, method="paper", workers=1); hm.fit_many([x] * 99, workers=1).confidence_interval()
hm.average(np.resize(x, (9999, 7)), 1, workers=1)
try: numba.threading_layer()
except ValueError: print(list({"matplotlib", "pandas", "pyarrow"} & set(sys.modules)))
"""
    assert run_python(SETUP + code) == "[]"


def test_warmup_starts_none_of_numbas_threads_but_leaves_their_kernels_in_the_cache():
    code = """
from numba.core import event
hm.warmup("paper")
try: numba.threading_layer()
except ValueError: print("none")
with event.install_recorder("numba:compile") as recorder:
    everything()
print(len(recorder.buffer))
"""
    assert run_python(SETUP + code).split() == ["none", "0"]


def test_after_warmup_nothing_is_compiled():
    code = """
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    fit = hm.fit(x); fit.confidence_interval(); fit.precisions(); fit.profile([0]); hm.npmle(x, 0)
    hm.fit_many([x, x[1:]]).confidence_interval()
    for options in ({}, {"errors": 1}, {"groups": x.round(), "sources": np.arange(300) % 3}):
        for result in hm.combine(x, **options), hm.combine(x[:9]):
            result.confidence_interval(); result.precisions()
    hm.average(np.resize(x, (99, 7)).astype("f4"), 1, pool=True); hm.regress(x[::-1], x)
print(len(recorder.buffer))
"""
    assert run_python(SETUP + code) == "0"


@pytest.mark.parametrize(
    ("call", "unused"),
    [
        ("hm.fit(x)", "_average"),
        ("hm.combine(np.r_[x, x + 0.1, x * 1e-9]).confidence_interval()", "(_mle|fitted|weighted)"),
    ],
)
def test_a_call_loads_only_the_code_that_it_uses(call, unused):
    code = f"""
import gc, re; {call}
kind = numba.core.dispatcher.Dispatcher
used = [f.py_func for f in gc.get_objects() if issubclass(type(f), kind) and f.signatures]
print(len(used) > 0, [f for f in used if re.search({unused!r}, f.__module__ + f.__name__)])
"""
    assert run_python(SETUP + code) == "True []"


@posix
@pytest.mark.parametrize("call", ["fit_many(batch[:100_000]", "average(batch, 1"])
def test_ctrl_c_stops_a_batch(call):
    code = f"""
batch = np.broadcast_to(x, (1_000_000, x.size)); hm.fit(x); hm.average(x)
try: hm.{call}, workers=2, progress=True)
except KeyboardInterrupt: print("stopped")
"""
    setup = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start_python(setup + SETUP + code)
    shown = ""
    while shown.count("%") < 2:  # the bar has moved, so the workers are running
        shown += process.stderr.read(1) or "%"
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert out == "stopped\n"
    assert "100%" not in err


@posix
@pytest.mark.parametrize(
    "call",
    [
        "hm.fit(noise * 10 ** np.linspace(-280, 280, noise.size))",
        "hm.fit(noise, method='global', sigma_min=1e-30)",
    ],
    ids=["large steps", "many small steps"],
)
def test_ctrl_c_stops_a_single_fit_inside_compiled_code(call):
    code = f"""
import signal
hm.warmup("global")
noise = np.random.default_rng(0).normal(size=100_000)
ticks = []
def count(*_):
    ticks.append(None)
    if len(ticks) == 20:  # unheeded, all the signals during one call would arrive as one
        raise KeyboardInterrupt
hm.fit(x); signal.signal(signal.SIGALRM, count); signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
try: {call}
except KeyboardInterrupt: print("stopped", hm.fit(x).converged)
signal.setitimer(signal.ITIMER_REAL, 0)
"""
    assert run_python(SETUP + code) == "stopped True"


def test_average_and_estimate_run_inside_the_users_prange_loop(rng):
    """One function has both, since each compilation takes long."""

    @numba.njit(parallel=True)
    def each_column(table):
        out = np.empty((2, table.shape[1]))
        for j in numba.prange(table.shape[1]):
            out[0, j], out[1, j] = hm.average(table[:, j]), hm.estimate(table[:, j])
        return out

    for n in (3, 20, 50, 300, 5000):
        skewed, peaked = rng.lognormal(size=(2, n))
        rows = [*draws("signals-sqrt", n, 8), skewed, peaked * rng.choice([-1, 1e-3, 1], n)]
        table = np.transpose(rows).astype(np.float32, order="C")
        table[2, 3] = np.nan
        averages, estimates = each_column(table)
        np.testing.assert_array_equal(averages, hm.average(table.astype(float), axis=0))
        assert list(averages[-2:]) == [hm.combine(x.astype(float)).mu for x in table.T[-2:]]
        with warnings.catch_warnings(action="ignore", category=hm.SkewWarning):
            expected = hm.fit_many(table, axis=0, nan_policy="propagate").mu
        np.testing.assert_allclose(estimates, expected, rtol=0, atol=1e-9)


def test_compiled_code_may_be_the_first_to_ask_for_average():
    code = "import numba, numpy as np, hetmean_fast as hm\n"
    assert run_python(code + "print(numba.njit(lambda x: hm.average(x))(np.arange(5.0)))") == "2.0"
