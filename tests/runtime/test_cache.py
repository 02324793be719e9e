"""Compilation and its cache, in the conditions that hosts impose."""

import shutil

import numpy as np
import pytest

import hetmean_fast as hm
import hetmean_kernels
from tests.helpers import contents, draw, finish, run_python, start_python


@pytest.fixture
def installed(tmp_path):
    """A copy of both packages, with no cache."""
    for package in (hm, hetmean_kernels):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(package.__path__[0], tmp_path / package.__name__, ignore=ignored)
    return tmp_path


SAMPLE = "import numpy as np, hetmean_fast as hm; x = np.random.default_rng(0).standard_t(3, 300)\n"
DRIVER_NAME = """
from hetmean_fast._mle.search import fit_batch
print(fit_batch.compiled.py_func.__qualname__)
"""
LOG_DENSITY = """
import numpy as np, hetmean_kernels.density as density, os
assert os.path.samefile(os.path.dirname(density.__file__), "hetmean_kernels")
from hetmean_kernels.compiler.jit import compile_from_now_on; compile_from_now_on()
out = np.empty(1); density.log_density(np.zeros(1), 0.0, np.ones(1), np.ones(1), np.empty(1), out)
print(round(out[0], 4))
"""


def test_an_install_with_no_writable_cache_gives_the_same_bits_as_a_cached_one(installed):
    for folder in {path.parent for path in installed.rglob("*.py")}:
        (folder / "__pycache__").touch()  # a file in the way stops even the superuser
    blocked = installed / "hetmean_fast" / "__pycache__" / "nowhere"
    code = SAMPLE + "print(hm.fit_many([x[:n] for n in range(1, 300)] * 11).loglik.tolist())"
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    assert run_python(code, installed, **places) == run_python(code)
    assert not list(installed.rglob("*.nbi"))


def test_several_processes_can_compile_at_once(installed):
    racers = [start_python(LOG_DENSITY, installed, NUMBA_CACHE_DIR=installed) for _ in range(4)]
    assert [finish(racer) for racer in racers] == ["-0.9189"] * 4
    assert list(installed.rglob("*.nbc"))
    assert run_python(LOG_DENSITY, installed, NUMBA_CACHE_DIR=installed) == "-0.9189"


def test_two_kinds_of_processor_share_no_file_of_the_cache(installed):
    cache = installed / "cache"
    run_python(LOG_DENSITY, installed, NUMBA_CACHE_DIR=cache)
    own = contents(cache)
    run_python(LOG_DENSITY, installed, NUMBA_CACHE_DIR=cache, NUMBA_CPU_NAME="generic")
    assert own.items() < contents(cache).items()


def test_editing_a_kernel_recompiles_its_callers_in_other_files(installed):
    before = run_python(LOG_DENSITY + DRIVER_NAME, installed).split()
    source = installed / "hetmean_kernels" / "simd" / "vector_math.py"
    source.write_bytes(source.read_bytes().replace(b"0.5 * math.log(2 * math.pi)", b"7.0"))
    after = run_python(LOG_DENSITY + DRIVER_NAME, installed).split()
    assert (before[0], after[0]) == ("-0.9189", "-7.0")
    assert before[1] != after[1]  # the driver's cache is filed under another name, too


@pytest.mark.parametrize(
    ("edited", "matters"),
    [("_inputs/limits.py", True), ("_mle/tuning.py", True), ("_cli/report.py", False)],
)
def test_the_digest_follows_imports_into_any_subpackage(installed, edited, matters):
    before = run_python(DRIVER_NAME, installed)
    with (installed / "hetmean_fast" / edited).open("a") as file:
        file.write("EDITED = 1\n")
    assert (run_python(DRIVER_NAME, installed) != before) == matters


def test_bounds_checked_code_is_cached_apart():
    assert run_python(DRIVER_NAME, NUMBA_BOUNDSCHECK=1) != run_python(DRIVER_NAME)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_file_is_compiled_again_and_mended(installed, suffix):
    hits = LOG_DENSITY + "print(len(density.log_density.compiled.stats.cache_hits))"
    run_python(hits, installed, NUMBA_CACHE_DIR=installed)
    for file in installed.rglob(f"*.{suffix}"):
        file.write_bytes(file.read_bytes()[:100])
    for expected in ("0", "1"):
        assert run_python(hits, installed, NUMBA_CACHE_DIR=installed).split() == [
            "-0.9189",
            expected,
        ]


def test_a_full_disk_costs_only_a_compilation(installed):
    pytest.importorskip("resource")
    full = """
import resource, signal, sys; sys.dont_write_bytecode = True
signal.signal(signal.SIGXFSZ, signal.SIG_IGN); resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))
"""
    assert run_python(full + LOG_DENSITY, installed, NUMBA_CACHE_DIR=installed) == "-0.9189"
    assert not list(installed.rglob("*.nbc"))


@pytest.mark.parametrize("writable", [True, False])
def test_importing_from_a_zip(installed, tmp_path_factory, writable):
    folder = tmp_path_factory.mktemp("zipped")
    archive = shutil.make_archive(folder / "library", "zip", installed)
    home = folder / "home" if writable else f"{archive}/nowhere"
    code = SAMPLE + "print('.zip' in hm.__file__, hm.estimators.truncation([1, 2, 3], 3))"
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], home)
    assert run_python(code, folder, PYTHONPATH=archive, **places) == "True 2.0"


def test_the_library_runs_with_the_jit_disabled():
    x = draw("signals-sqrt", 40).round(2).tolist()
    calls = """[
        hm.fit(x).mu, *hm.fit(x).confidence_interval(), hm.estimate(x), hm.fit([2.0] * 5).mu,
        *hm.regress(range(40), x).coef,
        hm.average(x), *hm.combine(x[:5], errors=50).confidence_interval(0.5),
    ]"""
    code = f"import hetmean_fast as hm; x = {x}; print(*{calls})"
    interpreted = map(float, run_python(code, NUMBA_DISABLE_JIT=1).split())
    gaps = np.abs(np.subtract(list(interpreted), eval(calls)))
    assert gaps[:-3].max() < 1e-10
    # The posterior's sums are in float32, which compiled code rounds once where Python does twice.
    assert (gaps[-3:] < 5e-5 * np.array([1.5, 50, 50])).all()
