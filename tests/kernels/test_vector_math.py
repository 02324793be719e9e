import platform
import re

import numba
import numpy as np
import pytest

from hetmean_kernels import density, location
from hetmean_kernels.simd import lanes, vector_math


@numba.njit
def exp_and_log(x):
    out = np.empty((2, x.size))
    for i in range(x.size):
        out[0, i], out[1, i] = vector_math.exp(x[i]), vector_math.log(x[i])
    return out


def test_exp_matches_numpy(rng):
    x = np.concatenate([rng.uniform(-708, 709, 200_000), rng.normal(0, 1e-3, 1000)])
    np.testing.assert_allclose(exp_and_log(x)[0], np.exp(x), rtol=1e-14)


def test_exp_at_the_extremes():
    x = np.array([-np.inf, -1e300, -709.0, 0.0, 710.0, np.inf, np.nan])
    np.testing.assert_array_equal(exp_and_log(x)[0], [0, 0, 0, 1, np.inf, np.inf, np.nan])


def test_log_matches_numpy(rng):
    x = np.concatenate([10 ** rng.uniform(-307, 308, 200_000), 1 + rng.normal(0, 1e-9, 1000), [1]])
    np.testing.assert_allclose(exp_and_log(x)[1], np.log(x), rtol=1e-14)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("kernel", "arguments", "instructions"),
    [
        (density.gradient_grid, lambda v: (v, v, v, v.copy()), ["psllq"]),
        (density.density_matrix, lambda v: (v, v, v, np.empty((8, 8))), ["psllq"]),
        (
            location.derivatives_in_mu,
            lambda v: (v, v, 0.0, v, v, np.empty((2, 8))),
            ["psllq", "divpd"],
        ),
    ],
)
def test_hot_loops_use_vector_instructions(kernel, arguments, instructions):
    # A cached kernel has no assembly.
    fresh = numba.jit(**kernel.compiled.targetoptions)(kernel.py_func)
    fresh(*arguments(np.ones(8)))
    assembly = fresh.inspect_asm(fresh.signatures[0])
    for instruction in [*instructions, "mulpd"]:  # psllq builds exp's 2**k; divpd is in log
        assert instruction in assembly
    assert not re.search(r"\$_?exp\b", assembly)


def arithmetic_on_lanes(x, out):
    values = lanes.load(x, 1)
    values = vector_math.fma(values, 2.0, vector_math.absolute(values)) / (9.0 - values)
    lanes.store(out, 0, vector_math.clip(values, -0.1, lanes.splat(x, 0.5)))
    return lanes.total(values), lanes.highest(values), lanes.count_positive(values)


@pytest.mark.parametrize(("dtype", "count"), [("f8", lanes.DOUBLES), ("f4", lanes.SINGLES)])
@pytest.mark.parametrize("function", [arithmetic_on_lanes, numba.njit(arithmetic_on_lanes)])
def test_lanes_mean_the_same_compiled_and_interpreted(rng, function, dtype, count):
    x, out = rng.normal(size=20).astype(dtype), np.zeros(20, dtype)
    expected = ((2 * x + np.abs(x)) / (9 - x))[1 : 1 + count]
    summaries = expected.sum(), expected.max(), (expected > 0).sum()
    assert function(x, out) == pytest.approx(summaries, rel=1e-5)
    np.testing.assert_allclose(out, np.pad(expected.clip(-0.1, 0.5), (0, 20 - count)), rtol=1e-6)
