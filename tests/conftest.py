import gc
import os

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from hetmean_kernels.compiler.jit import compile_from_now_on

compile_from_now_on()  # `test_interpreter` shows that the other way gives the same bits
# The tests run side by side in processes, which idle BLAS threads would only slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)  # Numba's compiler makes millions of objects, and keeps them
matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=100,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)
