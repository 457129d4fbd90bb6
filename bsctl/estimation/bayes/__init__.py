"""The Bayesian estimator for arrays on a grid, and its compiled kernels."""
