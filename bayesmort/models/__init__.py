"""One folder for each method, with its Bayesian, classical and converter forms."""
