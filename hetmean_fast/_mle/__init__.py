"""`fit`, `fit_many` and `npmle`: the joint maximum-likelihood fit, and its results."""
