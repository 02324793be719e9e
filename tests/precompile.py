"""Fill Numba's cache once, before several test processes would each do so."""

import hetmean_fast as hm

if __name__ == "__main__":
    hm.warmup("all")
