"""Fill Numba's cache once, before several test processes would each do so."""

from concurrent.futures import ProcessPoolExecutor

import hetmean_fast as hm

if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(hm.warmup, ["auto", "average", "paper", "regress"]))
