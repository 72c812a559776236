"""Fitting models inside another, whose groups hold all their results under name prefixes."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from bayesmort.errors import DataError, SettingsError
from bayesmort.files import Groups
from bayesmort.forecasting.cases import Case, usable_years
from bayesmort.forecasting.model import Model
from bayesmort.forecasting.noise import Noise, derive_seed
from bayesmort.grid import DIMS, join, split, strata_of, subject
from bayesmort.inference.settings import Sampler
from bayesmort.models.ensemble.model import Ensemble

_DRAWS = ("chain", "draw", "sample")


def stacked(results: Sequence[Groups], like: xr.Dataset, dims: list[str]) -> Groups:
    """The groups of ``split(like, dims)`` under those dims, with one set of sampler statistics."""
    names = [name for name in results[0] if name != "sample_stats"]
    groups = {
        name: join([result[name].reset_coords(drop=True) for result in results], like, dims)
        for name in names
    }
    return groups | _statistics(results)


def merged(results: Sequence[Groups]) -> Groups:
    """The groups of several `prefixed` results as one."""
    groups = {
        name: xr.merge(parts, join="outer", compat="override")
        for name in ("constant_data", "posterior")
        if (parts := [result[name] for result in results if name in result])
    }
    return groups | _statistics(results)


def _statistics(results: Sequence[Groups]) -> Groups:
    """Separate chains together are one larger system: energies add, and any can diverge."""
    parts = [result["sample_stats"] for result in results if "sample_stats" in result]
    if not parts:
        return {}
    totals = {
        name: sum(part[name] for part in parts)
        for name in ("diverging", "energy", "lp")
        if all(name in part for part in parts)
    }
    return {"sample_stats": xr.Dataset(totals | {"diverging": totals["diverging"] > 0})}


def prefixed(groups: Groups, name: str, shared: Iterable[str]) -> Groups:
    """`groups` with ``name.`` before each estimate, and before each dim that is not `shared`."""
    kept = {*shared, *_DRAWS}
    return {
        key: group.rename({x: f"{name}.{x}" for x in {*group, *group.dims} - kept})
        if key != "sample_stats"
        else group
        for key, group in groups.items()
    }


def unprefixed(p: xr.Dataset, name: str) -> xr.Dataset:
    """The estimates that `prefixed` gave this name, as they were."""
    start = f"{name}."
    own = p[[x for x in p if str(x).startswith(start)]]
    return own.rename(
        {x: str(x).removeprefix(start) for x in {*own, *own.dims} if str(x).startswith(start)}
    )


def adopt(outer: Model, models: Collection[Model]) -> None:
    """Check that `models` can be parts of `outer`, and give it their ``shocks`` and ``window``.

    All parts use the same years. What `outer` states itself comes first, as in an `Ensemble`.
    """
    name = type(outer).__name__
    if any(isinstance(model, Ensemble) for model in models):
        raise SettingsError(
            f"An Ensemble cannot be a part of {name}. Make an Ensemble of {name} models instead."
        )
    for option in ("shocks", "window"):
        unset = getattr(Model, option)
        wanted = [own for model in models if (own := getattr(model, option)) != unset]
        if not wanted or getattr(outer, option) != unset:
            continue
        if other := [own for own in wanted if own != wanted[0]]:
            raise SettingsError(
                f"All parts use the same years, but one has {option}={wanted[0]!r} and another "
                f"{option}={other[0]!r}. Give {option} to {name}."
            )
        object.__setattr__(outer, option, wanted[0])


def paths_per_draw(models: Sequence[Model]) -> bool:
    """`Model._paths_per_draw` for a model made of these.

    One that pools all its draws makes do with one draw a path if another part needs that.
    """
    sampled = [model._paths_per_draw() for model in models if model._sampled]
    return any(sampled) or not sampled


@dataclass(frozen=True)
class Inner:
    """A `model` of one part of mortality, the `case`, fitted apart for strata it does not join."""

    name: str
    model: Model
    case: Case

    def _strata(self) -> list[str]:
        data = self.case.data
        return strata_of(data, without=self.model._joint(data, self.case.reference))

    def _cases(self) -> list[Case]:
        whole = replace(self.model, window=self.case.data.sizes["year"])
        return whole._cases(self.case.data, self.case.reference, self._strata())

    def estimate(self, sampler: Sampler, progress: bool) -> Groups:
        results = []
        for case in self._cases():
            who = f"{self.name!r} in {subject(case.data)}"
            own = replace(sampler, seed=derive_seed(sampler.seed, who))
            try:
                for end in usable_years(case.data)[[0, -1]]:
                    if not end:
                        raise DataError(
                            f"No rate is known in {end['year'].item()}, at one end of the base "
                            "period. Choose other years with select(years=...)."
                        )
                replace(self.model, shocks="keep")._case(case)  # for its checks alone
                results.append(self.model._estimate(case, own, progress))
            except DataError as error:
                raise DataError(f"Fitting {who}: {error}") from error
        groups = stacked(results, self.case.data, self._strata())
        ages = {age for group in groups.values() for age in group.indexes.get("age", [])}
        # Estimates for ages beyond the data's, as the linear link has, need a dim of their own.
        beyond = set() if ages <= {*self.case.data["age"].values} else {"age"}
        return prefixed(groups, self.name, shared={*DIMS} - beyond)

    def rates(self, p: xr.Dataset, noise: Noise | None) -> xr.DataArray:
        """Rates for the years of `noise`, or without it the fitted ones for the years of `p`."""
        if noise is None:
            return self._each(p, self.model._fitted)
        return self._each(p, lambda own, case: self.model._project(own, case, noise))

    def _each(
        self, p: xr.Dataset, log_rates: Callable[[xr.Dataset, Case], xr.DataArray]
    ) -> xr.DataArray:
        data, strata = self.case.data, self._strata()
        own = unprefixed(p.sel(age=data["age"].values) if "age" in p.dims else p, self.name)
        parts = [
            log_rates(part.reset_coords(drop=True), case).reset_coords(drop=True)
            for part, case in zip(split(own, strata), self._cases(), strict=True)
        ]
        rates = xr.ufuncs.exp(join(parts, data, strata))
        return rates.assign_coords(data.drop_dims("year").coords)
