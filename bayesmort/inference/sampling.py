"""Drawing from a PyMC model's posterior, by NUTS or from the normal approximation."""

from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr

from bayesmort.grid import Array
from bayesmort.inference.bridge import for_nutpie
from bayesmort.inference.density import Density
from bayesmort.inference.settings import Sampler
from bayesmort.inference.whitening import Whitened, find_mode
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
    """The groups ``posterior`` and ``sample_stats`` of `model`."""
    density = Density(model)
    mode = find_mode(density, density.start)
    shape = (sampler.chains, sampler.draws)
    if sampler.method == "laplace":
        rng = np.random.default_rng(sampler.seed)
        draws = mode.spread(rng.standard_normal((shape[0] * shape[1], mode.point.size)))
        statistics = {"diverging": np.zeros(shape, dtype=bool)}
    else:
        whitened = Whitened(density, mode)
        z, statistics = _nuts(whitened, sampler, progress)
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


def _nuts(density: Whitened, sampler: Sampler, progress: bool) -> tuple[Array, dict[str, Any]]:
    running = nutpie.sample(
        for_nutpie(density, sampler.chains),
        draws=sampler.draws,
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
    return trace.posterior["z"].values, stats
