"""`fit`, `fit_many` and `npmle`: the joint maximum-likelihood fit of μ and the distribution of σ.

The paper's algorithm, successive maximization, is here twice:

    paper          the published recipe, on its even grids (method="paper")
    solver         the default's driver: Frank–Wolfe for G, and Newton's method for μ

Around them:

    search         the default's choice of σ_min and of a start, and one whole fit
    global_search  branch and bound for the global maximum (method="global")
    intervals      confidence intervals, by inverting a score test
    tuning         the constants of `solver`, `search` and `intervals`
    known_g        the global MLE of μ when G is known
    api            the public functions, and the checks of their options
    engine         running any method over many samples, on threads
    results        `Fit` and `Fits`
    mixtures       densities and precisions of a given mixture
    plots          the diagnostic panels

docs/paper.md maps each step of the paper to its function.

- Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
  Estimation. Proceedings of the 39th Conference on Learning Theory, PMLR 336, 3076–3108.
  arXiv:2603.13499.
"""
