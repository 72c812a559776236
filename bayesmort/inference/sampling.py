"""Drawing from a PyMC model's posterior, by NUTS or from the normal approximation."""

from collections.abc import Sequence
from dataclasses import replace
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
from bayesmort.inference.pieces import choose, laplace_log_mass, log_mass, merged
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


def sample(
    model: pm.Model, sampler: Sampler, *, progress: bool, pieces: Sequence[pm.Model] = ()
) -> dict[str, xr.Dataset]:
    """The groups ``posterior`` and ``sample_stats`` of `model`.

    Chains whose R-hat or ESS just misses its limit are run twice, and if need be four times, as
    long. They are thinned to the length that was asked for, which ``sample_stats`` records.

    A posterior with several modes can come with `pieces`: models of the same variables, with one
    mode each, whose densities add up to its own.
    """
    densities = [Density(piece) for piece in pieces or [model]]
    modes = [find_mode(density, density.start) for density in densities]
    if sampler.method == "laplace" and not all(mode.distance < 1 for mode in modes):
        warn(
            "The search for the posterior mode did not settle, so the normal approximation is not "
            "to be trusted. Use method='nuts'.",
            ConvergenceWarning,
        )
    for thin in _THINNINGS:
        groups = _as_groups(model, *_draw_pieces(densities, modes, sampler, progress, thin))
        if sampler.method == "laplace" or not _longer_would_do(diagnose(**groups), sampler):
            break
    return groups


def _longer_would_do(found: Diagnosis, sampler: Sampler) -> bool:
    """ESS grows with the chains' length, up to the draws kept, and R-hat's excess shrinks."""
    if found.converged or found.divergences or sampler.chains * sampler.draws <= MIN_ESS:
        return False
    most = _THINNINGS[-1]
    return (found.ess_bulk or 0) * most > MIN_ESS and ((found.rhat or 0) - 1) / most < MAX_RHAT - 1


def _draw_pieces(
    densities: list[Density], modes: list[Mode], sampler: Sampler, progress: bool, thin: int
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The reported variables and the statistics, over ``(chain, draw, ...)``."""
    shape, rng = (sampler.chains, sampler.draws), np.random.default_rng([sampler.seed, thin])
    values, statistics, masses = [], [], []
    for i, (density, mode) in enumerate(zip(densities, modes, strict=True)):
        draws, stats = _draw(density, mode, replace(sampler, seed=sampler.seed + i), progress, thin)
        values.append(
            {k: x.reshape(*shape, *x.shape[1:]) for k, x in density.report(draws).items()}
        )
        statistics.append(stats)
        if len(densities) == 1:
            return values[0], stats
        exact = sampler.method != "laplace"
        masses.append(
            log_mass(density, mode, draws, rng) if exact else laplace_log_mass(density, mode)
        )
    chosen = choose(masses, shape, rng)
    unbroken = {k: x for k, x in statistics[np.argmax(masses)].items() if k == "energy"}
    return merged(values, chosen), merged(statistics, chosen) | unbroken


def _draw(
    density: Density, mode: Mode, sampler: Sampler, progress: bool, thin: int
) -> tuple[Array, dict[str, Array]]:
    """A row of the density's coordinates for each draw, and the statistics."""
    shape = (sampler.chains, sampler.draws)
    if sampler.method == "laplace":
        z = np.random.default_rng(sampler.seed).standard_normal((np.prod(shape), mode.point.size))
        return mode.spread(z), {"diverging": np.zeros(shape, dtype=bool)}
    whitened = Whitened(density, mode)
    z, statistics = _nuts(whitened, sampler, progress, thin)
    return np.array([whitened.restore(row) for row in z.reshape(-1, z.shape[-1])]), statistics


def _as_groups(
    model: pm.Model, variables: dict[str, Array], statistics: dict[str, Array]
) -> dict[str, xr.Dataset]:
    chains, draws = statistics["diverging"].shape
    index = {"chain": np.arange(chains), "draw": np.arange(draws)}
    posterior = xr.Dataset(coords=index)
    for name, values in variables.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        dims = model.named_vars_to_dims.get(name, unnamed)
        coords = {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim)}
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
