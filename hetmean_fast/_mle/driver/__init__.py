"""The algorithm of method="auto": plain Python loops over the kernels.

It is stated once, and compiled into the entry points of `batch` and `interval`, which serve single
fits and batches alike. Every function here takes samples that are already sorted and checked.
"""
