"""`regress`: a linear model under noise of unknown and unequal size."""
