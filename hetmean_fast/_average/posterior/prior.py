"""The prior on the noise, which bench/prior fits. The kernels' `prior` has its layout."""

from importlib.resources import files

import numpy as np

from hetmean_kernels.posterior.prior import LARGEST, SIZES, Singles

with files(__package__).joinpath("prior.npy").open("rb") as _file:
    PRIOR: Singles = np.array(np.load(_file))
# A larger sample is summarised as one of this size.
LARGEST_SIZE = int(PRIOR[-1, SIZES, LARGEST])
