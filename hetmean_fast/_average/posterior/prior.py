"""The prior on the noise, which bench/prior fits. The kernels' `prior` has its layout."""

from importlib.resources import files

import numpy as np

from hetmean_kernels.posterior.prior import Singles

with files(__package__).joinpath("prior.npy").open("rb") as _file:
    PRIOR: Singles = np.array(np.load(_file))
