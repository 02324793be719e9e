"""The kernels of regression."""
