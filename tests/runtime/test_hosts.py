"""A host's settings, signals and threads, and a Numba whose private parts have changed."""

import re
import signal
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import hetmean_fast as hm
import hetmean_kernels
from hetmean_kernels.compiler import private
from hetmean_kernels.compiler.signals import forgiving
from tests.helpers import run_python

CALLS = """
import warnings, numpy as np
warnings.simplefilter("ignore")
x = np.random.default_rng(0).normal(size=600) * np.geomspace(1e-4, 1e4, 600)
rows, grid = np.arange(600), np.geomspace(1e-9, 1e9, 9)
tiny = np.float32([1e-44, 3e-44, 7e-45, 2e-43])
np.seterr(all="raise")
from hetmean_fast.sklearn import HetmeanRegressor
import hetmean_fast as hm, matplotlib; matplotlib.use("agg")
results = [
    hm.combine(x[:9], errors=1.0), hm.combine(x, groups=rows % 50, sources=rows // 50), hm.fit(x),
    hm.npmle(x, 0.0), hm.fit(x[::20], method="paper"), hm.fit_many(x.reshape(6, -1)),
    hm.regress(rows, x), hm.regress(rows, x, errors=1.0),
]
used = 0
for result in results:
    repr(result)
    for name in (name for name in dir(result) if name[0] != "_" and "plot" not in name):
        member = getattr(result, name)
        for args in [(), (grid,)] if callable(member) else []:
            try:
                member(*args)
                used += 1
            except (TypeError, ValueError):  # it takes other arguments
                pass
hm.average(x.round(), errors=1e-3), hm.average(tiny)
hm.average(x.reshape(-1, 6), 1, pool=True), hm.average(x.astype("f"), errors=1.0), hm.estimate(x)
HetmeanRegressor().fit(rows[:, None], x).predict(rows[:, None])
hm.simulate("cauchy", 20, repeats=3, estimators=["eb", "known-g", "student", "biweight"], workers=1)
hm.theory.modulus(0.01, [1e-3, 1e3])
print(used > 30, np.geterr()["under"])
"""


def test_no_call_heeds_the_hosts_seterr():
    assert run_python(CALLS) == "True raise"


class Limit:
    def reached(self, number, frame):
        del number, frame
        raise OSError("time is up")


@pytest.mark.parametrize("handler", [Limit().reached, partial(lambda *_: Path("").read_bytes())])
def test_a_fallback_lets_the_exception_of_a_signals_handler_through(handler):
    with forgiving():
        Path("").read_bytes()
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with pytest.raises(OSError, match=r"time is up|Errno"), forgiving():
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize("step", ["private._unfinished", "numba.core.caching.Cache.load_overload"])
def test_a_time_limit_is_raised_while_we_compile_and_the_next_call_works(tmp_path, step):
    code = f"""
import signal, numba.core.caching, numpy as np
from hetmean_kernels import order
from hetmean_kernels.compiler import jit, private
jit.compile_from_now_on()
signal.signal(signal.SIGTERM, lambda *_: 1 / 0)
plain, {step} = {step}, lambda *_: signal.raise_signal(signal.SIGTERM)
try:
    order.is_skewed(np.arange(9.0), 4.0, 0.0)
except ZeroDivisionError:
    {step} = plain
    print(order.is_skewed(np.arange(9.0), 4.0, 0.0))
"""
    assert run_python(code, NUMBA_CACHE_DIR=tmp_path) == "False"


def test_a_time_limit_stops_a_study_and_is_no_estimators_failure(monkeypatch):
    monkeypatch.setattr(np, "median", lambda *_, **__: signal.raise_signal(signal.SIGTERM))
    before = signal.signal(signal.SIGTERM, Limit().reached)
    try:
        with pytest.raises(OSError, match="time is up"):
            hm.simulate("cauchy", 20, repeats=3, estimators=["huber"], workers=1)
    finally:
        signal.signal(signal.SIGTERM, before)


def test_even_the_first_call_may_come_from_atexit():
    code = """
import atexit, numpy as np, hetmean_fast as hm
x = np.random.default_rng(0).normal(size=(50_000, 9))
atexit.register(lambda: print((hm.average(x, 1, workers=2) == hm.average(x, 1, workers=1)).all()))
"""
    assert run_python(code) == "True"


def test_a_host_compiles_while_another_thread_makes_the_first_call():
    code = """
import threading, numba, numpy as np, hetmean_fast as hm
from numba.extending import overload
x, gate = np.arange(9.0), lambda: None
@overload(gate)
def while_typing():
    first = threading.Thread(target=lambda: hm.average(x))
    first.start(), first.join(3)
    return lambda: None
print(numba.njit(lambda x: (gate(), hm.average(x))[1])(x))
"""
    assert run_python(code) == "4.0"


def test_only_one_module_imports_numbas_private_parts():
    files = [
        path
        for package in (hm, hetmean_kernels)
        for path in Path(package.__path__[0]).rglob("*.py")
    ]
    private = re.compile(r"^\s*(from|import) numba\.(?!extending)", re.MULTILINE)
    assert [path.name for path in files if private.search(path.read_text("utf-8"))] == [
        "private.py"
    ]


BREAKS = {
    "every module": """
import builtins, types
plain = builtins.__import__
def moved(name, globals=None, *args, **kwargs):
    if name.startswith("numba.") and (globals or {}).get("__name__", "").endswith(".private"):
        raise ImportError(name)
    return plain(name, globals, *args, **kwargs)
builtins.__import__ = moved
private.numba = types.SimpleNamespace(njit=numba.njit)
""",
    "a library's insides": "private._unfinished = lambda *args: 1 / 0",
    "an untested release": "private.ACTIVE = False",
    "the cache's index": "private._forgiving_cache = lambda: None",
}


@pytest.mark.parametrize("name", BREAKS)
def test_a_changed_numba_only_costs_time(tmp_path, name):
    code = f"""
import numba, numpy as np
from hetmean_kernels.compiler import jit, private
{BREAKS[name]}
from hetmean_kernels.peaks import SCAN_SCRATCH, scan
jit.compile_from_now_on()
x, out = np.geomspace(0.1, 9, 8), np.empty((3, 6))
with private.on_compiling(lambda _: None):
    scan(x, -x, x, 9.0, 1, np.empty((1, SCAN_SCRATCH)), out)
private.show_overloads(), private.is_cached(scan.compiled)
print(out.tolist())
"""
    from hetmean_kernels.peaks import SCAN_SCRATCH, scan

    x, out = np.geomspace(0.1, 9, 8), np.empty((3, 6))
    scan(x, -x, x, 9.0, 1, np.empty((1, SCAN_SCRATCH)), out)
    assert run_python(code, NUMBA_CACHE_DIR=tmp_path) == str(out.tolist())
    assert list(tmp_path.rglob("*.nbc"))


def test_the_private_parts_are_at_work_on_this_numba(tmp_path):
    assert private.ACTIVE, "run the tests with TESTED widened, and keep that if they pass"
    code = """
import contextlib, numpy as np
from hetmean_kernels import density
from hetmean_kernels.compiler import jit, private
jit.compile_from_now_on()
private.forgiving = contextlib.nullcontext  # hide no failure
x, kernel = np.arange(8.0), density.update_matrix
assert not private.is_cached(kernel.compiled)
kernel(x, x, x[:0], np.empty((0, 8)), x[1:], np.empty((7, 8)))
assert private.is_cached(kernel.compiled)
assert type(kernel.compiled._cache).__name__ == "ForgivingCache"
llvm = kernel.compiled.inspect_llvm(kernel.compiled.signatures[0])
assert "optsize" in llvm and "PyErr_CheckSignals" in llvm and "NRT_incref" not in llvm
(callee,) = density.density_matrix.linked.overloads.values()
assert callee.library.get_pointer_to_function("") == 0  # it has no machine code of its own
private.show_overloads()
print("active")
"""
    assert run_python(code, NUMBA_CACHE_DIR=tmp_path) == "active"


def test_compiling_patches_none_of_numbas_classes(tmp_path):
    code = """
import numba, numpy as np
from hetmean_kernels import order
from hetmean_kernels.compiler import jit, private
jit.compile_from_now_on()
before, seen = dict(vars(numba.types.Function)), []
with private.on_compiling(lambda _: seen.append(vars(numba.types.Function) == before)):
    order.is_skewed(np.arange(9.0), 4.0, 0.0)
print(len(seen) > 1, all(seen))
"""
    assert run_python(code, NUMBA_CACHE_DIR=tmp_path) == "True True"


def test_an_untested_numba_is_used_plainly_and_still_sees_a_late_overload():
    code = """
import types, numba, numba.extending
numba.__version__, real = "9.0.0", numba.__version__
from hetmean_kernels.compiler import private
numba.__version__, lazy = real, types.ModuleType("lazy")
def on_first_use(name):
    if name != "one":
        raise AttributeError(name)
    lazy.one = lambda: None
    numba.extending.overload(lazy.one)(lambda: lambda: 1)
    private.show_overloads()
    return lazy.one
lazy.__getattr__ = on_first_use
print(private.ACTIVE, numba.njit(lambda: lazy.one())())
"""
    assert run_python(code) == "False 1"
