"""The paper's kernels, for the normal scale mixture G.

`density` has the density matrix and the gradient D_G(σ), with their `prange` forms in `parallel`.
`weights` has the projected-Newton update of the weights, and `location` the step in μ.
"""
