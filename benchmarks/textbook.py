"""Lee-Carter as a user would write it in PyMC, sampled by nutpie. It does not import bayesmort.

As a script, it goes from a tidy CSV to the quantiles of life tables for the next 50 years.
"""

import sys

import numpy as np
import nutpie
import pandas as pd
import pymc as pm


def model(deaths, exposure, overdispersed=False):
    """For arrays over year and age."""
    years, ages = deaths.shape
    with pm.Model() as lee_carter:
        a = pm.Normal("a", -5, 5, shape=ages)
        b = pm.Deterministic("b", 1 / ages + pm.ZeroSumNormal("b_raw", 1 / ages, shape=ages))
        drift, sigma = pm.Normal("drift", 0, 5), pm.HalfNormal("sigma", 5)
        k = pm.ZeroSumNormal("k", 100, shape=years)
        pm.Potential("walk", pm.logp(pm.Normal.dist(drift, sigma), k[1:] - k[:-1]).sum())
        mean = exposure * pm.math.exp(a + k[:, None] * b)
        if overdispersed:
            shape = pm.HalfNormal("dispersion", 0.1) ** -2
            pm.NegativeBinomial("deaths", mu=mean, alpha=shape, observed=deaths)
        else:
            pm.Poisson("deaths", mean, observed=deaths)
    return lee_carter


def sample(compiled, seed):
    return nutpie.sample(compiled, draws=1000, chains=4, seed=seed, progress_bar=False).posterior


def main(source, target):
    table = pd.read_csv(source).pivot(index="year", columns="age")
    compiled = nutpie.compile_pymc_model(model(table["deaths"].values, table["exposure"].values))
    draws = sample(compiled, seed=1)
    a, b, k, drift, sigma = (
        draws[name].values.reshape(4000, -1)[::4] for name in ("a", "b", "k", "drift", "sigma")
    )
    steps = np.random.default_rng(1).normal(drift, sigma, (1000, 50))
    m = np.exp(a[:, None] + (k[:, -1:] + steps.cumsum(axis=1))[..., None] * b[:, None])
    q = m / (1 + m / 2)
    q[..., -1] = 1
    alive = np.cumprod(np.insert(1 - q[..., :-1], 0, 1, axis=-1), axis=-1)
    lived = alive * q / m
    left = lived[..., ::-1].cumsum(axis=-1)[..., ::-1]
    columns = [m, q, alive, alive * q, lived, left, left / alive]
    np.save(target, [np.quantile(x, [0.025, 0.1, 0.5, 0.9, 0.975], axis=0) for x in columns])


if __name__ == "__main__":
    main(*sys.argv[1:])
