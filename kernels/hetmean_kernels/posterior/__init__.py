"""The posterior of the mean on fixed cells.

`cells` lays cells of μ along the ranks of a sorted sample, and finds quantiles among them. `masses`
weighs the cells under a `prior`. `narrow` does both for sixteen small samples at a time.
"""
