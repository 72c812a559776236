"""Drawing from a PyMC model's posterior, by NUTS or from the normal approximation."""

from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr

from bayesmort.errors import ConvergenceWarning, warn
from bayesmort.grid import Array
from bayesmort.inference.bridge import for_nutpie
from bayesmort.inference.density import Density
from bayesmort.inference.diagnostics import MAX_RHAT, MIN_ESS, Diagnosis, diagnose
from bayesmort.inference.settings import Sampler
from bayesmort.inference.whitening import Mode, Whitened, find_mode
from bayesmort.parallel import in_worker

_THINNINGS = (1, 2, 4)

# nutpie's names for what ArviZ reads from sample_stats
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample(model: pm.Model, sampler: Sampler, *, progress: bool) -> dict[str, xr.Dataset]:
    """The groups ``posterior`` and ``sample_stats`` of `model`.

    Chains whose R-hat or ESS just misses its limit are run twice, and if need be four times, as
    long. They are thinned to the length that was asked for, which ``sample_stats`` records.
    """
    density = Density(model)
    mode = find_mode(density, density.start)
    if sampler.method == "laplace" and not mode.distance < 1:
        warn(
            "The search for the posterior mode did not settle, so the normal approximation is not "
            "to be trusted. Use method='nuts'.",
            ConvergenceWarning,
        )
    for thin in _THINNINGS:
        groups = _draw(model, density, mode, sampler, progress, thin)
        if sampler.method == "laplace" or not _longer_would_do(diagnose(**groups), sampler):
            break
    return groups


def _longer_would_do(found: Diagnosis, sampler: Sampler) -> bool:
    """ESS grows with the chains' length, up to the draws kept, and R-hat's excess shrinks."""
    if found.converged or found.divergences or sampler.chains * sampler.draws <= MIN_ESS:
        return False
    most = _THINNINGS[-1]
    return (found.ess_bulk or 0) * most > MIN_ESS and ((found.rhat or 0) - 1) / most < MAX_RHAT - 1


def _draw(
    model: pm.Model, density: Density, mode: Mode, sampler: Sampler, progress: bool, thin: int
) -> dict[str, xr.Dataset]:
    shape = (sampler.chains, sampler.draws)
    if sampler.method == "laplace":
        rng = np.random.default_rng(sampler.seed)
        draws = mode.spread(rng.standard_normal((shape[0] * shape[1], mode.point.size)))
        statistics = {"diverging": np.zeros(shape, dtype=bool)}
    else:
        whitened = Whitened(density, mode)
        z, statistics = _nuts(whitened, sampler, progress, thin)
        draws = np.array([whitened.restore(row) for row in z.reshape(-1, z.shape[-1])])

    index = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    posterior = xr.Dataset(coords=index)
    for name, values in density.report(draws).items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(values.ndim - 1)]
        dims = model.named_vars_to_dims.get(name, unnamed)
        coords = {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim)}
        values = values.reshape(*shape, *values.shape[1:])
        posterior[name] = xr.DataArray(values, coords, ("chain", "draw", *dims))
    stats = {name: (("chain", "draw"), values) for name, values in statistics.items()}
    return {"posterior": posterior, "sample_stats": xr.Dataset(stats, index)}


def _nuts(
    density: Whitened, sampler: Sampler, progress: bool, thin: int
) -> tuple[Array, dict[str, Any]]:
    running = nutpie.sample(
        for_nutpie(density, sampler.chains),
        draws=sampler.draws * thin,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=1 if in_worker() else None,
        seed=sampler.seed,
        target_accept=sampler.target_accept,
        save_warmup=False,
        progress_bar=progress,
        blocking=False,  # when blocking, nutpie answers an interrupt with half a trace
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    stats = {ours: trace.sample_stats[theirs].values for theirs, ours in _STATISTICS.items()}
    return trace.posterior["z"].values[:, ::thin], _thinned(stats, thin)


def _thinned(stats: dict[str, Array], thin: int) -> dict[str, Array]:
    """The statistics of one draw in every `thin`."""
    chains, length = stats["diverging"].shape
    return {name: values[:, ::thin] for name, values in stats.items()} | {
        # A divergence counts even if its draw is dropped.
        "diverging": stats["diverging"].reshape(chains, -1, thin).max(axis=2),
        # BFMI compares neighbouring draws, so it needs an unbroken stretch.
        "energy": stats["energy"][:, : length // thin],
        "thinning": np.full((chains, length // thin), thin, np.int8),
    }
