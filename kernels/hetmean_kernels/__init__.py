"""Numba kernels of hetmean_fast: arrays in, arrays out.

This package is private to hetmean_fast and may change in any release. Its kernels check no
bounds, allocate nothing, and expect C-contiguous arrays. Where a docstring says "padded", the
number of points is a whole number of `lanes`, and the extra points have no weight.
"""
