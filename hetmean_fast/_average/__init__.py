"""`average` and `combine`: the posterior median of the mean, pooling, and error bars."""
