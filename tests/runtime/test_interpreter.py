"""The interpreter and the compiler give the same bits, and each is used when it should be."""

import dis
import gc
import math
import pickle

import numpy as np
import pytest

import hetmean_fast as hm
from bench.roundings import ROUNDINGS
from hetmean_kernels.compiler import jit
from hetmean_kernels.posterior.prior import Singles
from hetmean_kernels.simd.lanes import Lanes
from tests.helpers import draw, run_python

pytestmark = pytest.mark.filterwarnings("ignore::hetmean_fast.HetmeanWarning")


def fitted(x):
    fit = hm.fit(x)
    return fit.mu, fit.loglik, fit.gap, fit.sigmas, fit.weights, fit.confidence_interval()


def combined(x, errors=None):
    result = hm.combine(x, errors=errors)
    return result.mu, result.confidence_interval(), result.precisions()


def regressed(x):
    model = hm.regress(np.cos(np.arange(x.size)), x)
    return model.coef, model.covariance, model.residuals


def with_errors(x):
    return combined(x, np.geomspace(0.3, 3, x.size))


@pytest.fixture
def agree(monkeypatch):
    """Check a call against itself with all that can be interpreted, or with only the drivers."""

    def check(call, x, kernels_too=True):
        expected = call(x)
        with monkeypatch.context() as patch:
            patch.setattr(jit, "_always_compile", False)
            for routine in jit.ROUTINES:
                if routine.budget and (kernels_too or routine.policy.standalone):
                    patch.setitem(vars(routine), "budget", math.inf)
                    patch.setitem(vars(routine), "is_cached", False)
                    patch.setitem(vars(routine), "run", routine.choose)
                elif routine.budget:
                    patch.setitem(vars(routine), "budget", 0.0)
            assert pickle.dumps(call(x)) == pickle.dumps(expected)

    return check


@pytest.mark.parametrize("n", [4, 30, 200])
@pytest.mark.parametrize("scenario", hm.scenarios.NAMES)
def test_every_scenario_gets_the_same_bits(agree, scenario, n):
    x = draw(scenario, n, seed=n)
    for call in (fitted, combined, *{4: [with_errors], 30: [regressed], 200: []}[n]):
        agree(call, x)


@pytest.mark.parametrize("name", ROUNDINGS)
def test_so_do_rounded_values(agree, rng, name):
    for call in (fitted, combined, regressed):
        agree(call, ROUNDINGS[name](rng.normal(40, 2, 25), rng))


@pytest.mark.parametrize(
    "x", [[1], [1, 2], [3, 3, 3], [0, 0, 0, 1, 9], [1e-300, 3e-300, 4e-300, 1e300]]
)
def test_so_do_degenerate_samples(agree, x):
    for call in (fitted, combined, with_errors):
        agree(call, np.array(x, float))


def test_so_do_the_global_searches(agree):
    x = draw("signals-sqrt", 9)
    agree(lambda x: hm.fit(x, method="global", sigma_min=2.0, tol=0.3).to_dict(), x)
    agree(lambda x: hm.estimators.known_g(x, [1.0, 80.0]), x)


def test_so_do_batches_and_large_samples(agree, rng):
    agree(lambda x: hm.average(x, 1), rng.standard_t(2, (20, 7)).round(1))
    agree(lambda x: hm.average(x, 1, errors=[1, 2, 3]), rng.standard_t(2, (5, 3)))
    agree(hm.average, draw("signals-sqrt", 1500))


def test_so_does_a_driver_over_compiled_kernels_with_one_signature_each(agree, rng):
    for x in (draw("signals-sqrt", 3000), rng.normal(0, 2, 60).round(), np.array([1.0, 2.0])):
        agree(fitted, x, kernels_too=False)
    agree(regressed, draw("needle", 80), kernels_too=False)
    hm.warmup("all")
    used = [routine for routine in jit.ROUTINES if "compiled" in vars(routine)]
    assert len(used) > 40
    assert [routine.__name__ for routine in used if len(routine.compiled.signatures) > 1] == []


def test_no_compiled_function_uses_what_the_two_round_differently():
    helpers = [item for item in gc.get_objects() if issubclass(type(item), jit.Helper)]
    assert len(helpers) > len(jit.ROUTINES)
    for helper in helpers:
        code = helper.py_func.__code__
        used = {*code.co_names, *(step.argrepr for step in dis.get_instructions(code))}
        assert not used & {"lgamma", "**", "**="}, helper.__name__


def test_each_kernel_has_the_decorator_that_its_body_and_arguments_need():
    hm.warmup("all")
    for routine in jit.ROUTINES:
        function, policy = routine.py_func, routine.policy
        if "add" in function.__code__.co_names:
            assert (policy.budget, policy.standalone) == (0, True), function.__name__
        if {Lanes, Singles} & set(function.__annotations__.values()) and not policy.standalone:
            assert policy.takes_lanes, function.__name__


SETUP = """
import numpy as np, hetmean_fast as hm
from hetmean_fast._mle.search import fit_batch
x = np.random.default_rng(0).standard_t(3, 20)
"""


def test_first_calls_compile_no_driver(tmp_path):
    code = """
from hetmean_kernels.compiler.jit import ROUTINES
hm.fit(x).confidence_interval(), hm.average(x), hm.regress(x**2, x)
repr(hm.combine(x[:4], errors=1.0))
print([r.__name__ for r in ROUTINES if r.policy.standalone and r.budget and r.compiled.signatures])
"""
    assert run_python(SETUP + code, NUMBA_CACHE_DIR=tmp_path) == "[]"


@pytest.mark.parametrize(
    "code",
    [
        "hm.fit(x)",
        "fit_batch.is_cached = False; hm.fit(x); assert not is_compiled(); hm.warmup()",
        "fit_batch.is_cached = False; hm.fit_many(np.tile(x, (4000, 1)))",
        "fit_batch.is_cached, fit_batch.budget = False, 0.5\nwhile not is_compiled(): hm.fit(x)",
    ],
    ids=["cached", "warmed up", "a large batch", "a long loop"],
)
def test_the_driver_is_compiled_when_that_pays_off(code):
    hm.warmup()
    check = "is_compiled = lambda: bool(fit_batch.compiled.signatures)\n"
    assert run_python(f"{SETUP}{check}{code}\nprint(is_compiled())") == "True"


def test_compiling_an_instruction_takes_nothing_from_the_budget():
    code = """
import time
from hetmean_kernels.compiler import interpreter, private
from hetmean_kernels.simd.vector_math import fma
compilations = []
time.thread_time = lambda: len(compilations)
with private.on_compiling(lambda _: compilations.append(1)):
    fma(1.0, 2.0, 3.0)
print(len(compilations) > 0, interpreter.CLOCK.now() == 0)
"""
    assert run_python(code) == "True True"
