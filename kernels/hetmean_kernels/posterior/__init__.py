"""The posterior of the mean on fixed cells.

`cells` lays cells of μ along the ranks of a sorted sample, `masses` weighs them under a `prior`,
and `quantiles` reads the histogram. One sample has a cell in each lane. Samples abreast have a
lane each, and get the same bits.
"""
