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
from bayesmort.inference.diagnostics import MAX_RHAT, diagnose
from bayesmort.inference.settings import Sampler
from bayesmort.inference.whitening import Mode, Whitened, find_mode
from bayesmort.parallel import in_worker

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

    Among hundreds of parameters, chance alone puts one R-hat just past its limit in a few fits of a
    hundred. Chains with no other fault are then run twice, and if need be four times, as long,
    and thinned.
    """
    density = Density(model)
    mode = find_mode(density, density.start)
    if sampler.method == "laplace" and not mode.distance < 1:
        warn(
            "The search for the posterior mode did not settle, so the normal approximation is not "
            "to be trusted. Use method='nuts'.",
            ConvergenceWarning,
        )
    for thin in (1, 2, 4):
        groups = _draw(model, density, mode, sampler, progress, thin)
        if sampler.method == "laplace":
            break
        found = diagnose(**groups)
        if not (MAX_RHAT < (found.rhat or 0) < 2 * MAX_RHAT - 1 and len(found.problems) == 1):
            break
    return groups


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
    # A divergence counts even if its draw is dropped.
    diverged = stats["diverging"].reshape(sampler.chains, -1, thin).any(axis=2)
    kept = {name: values[:, ::thin] for name, values in stats.items()}
    return trace.posterior["z"].values[:, ::thin], kept | {"diverging": diverged}
