"""Lee-Carter, classical and Bayesian."""
