"""Numba kernels of hetmean_fast: arrays in, arrays out.

This package is private to hetmean_fast and may change in any release. Its kernels check no
bounds, allocate nothing, and expect C-contiguous float64 arrays.
"""
