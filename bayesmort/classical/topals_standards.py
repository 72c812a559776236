"""The standard, the target and the risk ratios that the TOPALS projections start from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field

from bayesmort.converters.ratios import apply_ratios, check_knots, knot_members, ratios_at
from bayesmort.converters.schedules import (
    Scale,
    as_schedule,
    as_standard,
    from_scale,
    on_ages,
    to_scale,
)
from bayesmort.converters.small_areas import poisson_topals
from bayesmort.converters.standards import average_standard, best_practice_target
from bayesmort.errors import DataError, SettingsError, check_choice, warn
from bayesmort.forecasting.cases import Case, Reference, as_group, own_name, panel, usable_years
from bayesmort.forecasting.model import Model
from bayesmort.grid import (
    age_coords,
    age_midpoints,
    age_span,
    age_widths,
    first_cell,
    has_counts,
    subject,
)
from bayesmort.lifetables.arithmetic import female_share
from bayesmort.lifetables.closure import can_close, close
from bayesmort.lifetables.solving import open_ended
from bayesmort.settings import Positive
from bayesmort.smoothing.surfaces import KNOT_SPACING, smooth_over_age

Scenario = Literal["baseline", "convergence", "acceleration"]
Smoothing = Literal["knots", "averages", "poisson"]

_RECENT_YEARS, _OLDEST = 5, 110
_DECADES = (0, *range(5, _OLDEST, 10))


def _by_age(value: Any) -> Any:
    """One schedule as a dict, so that the option stays in plain values."""
    if not isinstance(value, xr.DataArray | xr.Dataset):
        return value
    rates = as_schedule(value, "The target").squeeze()
    if rates.dims != ("age",):
        raise SettingsError(f"The target must be one schedule, but has the dims {rates.dims}.")
    return dict(zip(rates["age"].values.tolist(), rates.values.tolist(), strict=True))


class Targeted(Model):
    """A TOPALS model in which mortality moves towards a best-practice target.

    The reference is the *group*, such as the paper's 15 western countries. A population that is
    fitted alone is its own group and its own best practice.

    Parameters
    ----------
    scenario
        ``"baseline"``: the population's own ``phi``. ``"convergence"``: the group's.
        ``"acceleration"``: the group's squared, which halves the half time. The paper's.
    best_practice
        The population in the reference that gives the target its age pattern. As in the paper,
        its women (if it has them) serve both sexes, and it is not part of the group. By default
        it is the population with the highest life expectancy, of the sex in hand (our own). Its
        last five years are pooled and smoothed (our own).
    reduction
        How far the target lies below those death probabilities; the paper's is 74%.
    target_life_expectancy
        In place of `reduction`, the target's life expectancy at birth; the paper's is 99.6.
    target
        In place of all three, your own death rates: a DataArray, or a dict by age whose last
        group is open (our own).
    """

    scenario: Scenario = "baseline"
    best_practice: str | None = None
    reduction: Annotated[float, Field(ge=0, lt=1)] = 0.74
    target_life_expectancy: Positive | None = None
    target: Annotated[dict[int, Positive] | None, BeforeValidator(_by_age)] = None

    takes_reference = True

    def _check(self) -> None:
        super()._check()
        levels = [self.reduction != Targeted.reduction, self.target_life_expectancy is not None]
        if all(levels):
            raise SettingsError("Give reduction or target_life_expectancy, not both.")
        if self.target is not None and (any(levels) or self.best_practice or not self.target):
            raise SettingsError(
                "target needs a rate for each age, and takes the place of best_practice, "
                "reduction and target_life_expectancy."
            )

    @property
    def _best(self) -> str:
        return f"{self.best_practice} (best practice)"

    def _inputs(
        self, data: xr.Dataset, reference: Reference
    ) -> tuple[xr.Dataset, xr.Dataset | None]:
        if self.best_practice is None:
            return super()._inputs(data, reference)
        if (group := as_group(reference)) is None:
            raise SettingsError(f"best_practice={self.best_practice!r} needs a reference.")
        if "population" in group.coords and "population" not in group.dims:
            group = group.expand_dims("population")
        names = np.atleast_1d(group.coords.get("population", [])).tolist()
        if self._best not in names:
            check_choice("best_practice population", self.best_practice, names)
        names = [self._best if name == self.best_practice else name for name in names]
        group = group.assign_coords(population=names)
        if "sex" in group.dims and "female" in group["sex"]:
            women = group.sel(population=self._best, sex="female", drop=True)
            if usable_years(women).any():
                group = group.where(group["population"] != self._best, women)
        return super()._inputs(data, group)

    def _grouped(self, case: Case) -> Case:
        """`case` with the group alone as its reference."""
        if self.best_practice is None or case.reference is None:
            return case
        group = case.reference.drop_sel(population=self._best)
        return replace(case, reference=group if group.sizes["population"] else None)

    def _target(self, case: Case) -> xr.DataArray:
        """The target's death rates on the ages of `case`."""
        if self.target is not None:
            ages, rates = zip(*sorted(self.target.items()), strict=True)
            given = xr.DataArray(list(rates), dims="age")
            given = given.assign_coords(age_coords(ages, np.append(np.diff(ages), np.inf)))
            return on_ages(as_standard(given, case.data), case.data)
        target = self._best_rates(case)
        if self.target_life_expectancy is None:
            return from_scale(to_scale(target, "probability") * (1 - self.reduction), "probability")
        if target["age"].values[0] != 0:
            raise DataError(
                f"target_life_expectancy is at birth, but the data cover ages {age_span(target)}. "
                "Give reduction or target."
            )
        if can_close(target) and target["age"].values[-1] < _OLDEST:
            target = close(target.to_dataset(), extend_to=_OLDEST)
        target = best_practice_target(target, self.target_life_expectancy)
        return on_ages(as_standard(target, case.data), case.data)

    def _best_rates(self, case: Case) -> xr.DataArray:
        group = members(case)
        if self.best_practice is not None:
            return smooth_standard(group.sel(population=[self._best]))
        # The leader may be a small population, so it borrows the group's shape.
        standard = smooth_standard(group)
        if case.reference is None and group.sizes["population"] == 1:
            return standard
        pooled = recent(with_population(panel(case), case))
        rates = pooled["rate"].transpose("population", "age")
        rates = rates.where(rates > 0).fillna(rates.max("population")).fillna(0)
        expectancy = open_ended(rates).expectancy(
            rates.values.clip(min=1e-9), female_share(rates).values
        )
        best = pooled.isel(population=expectancy.argmax(), drop=True)
        return apply_ratios(standard, knot_ratios(best, standard, _DECADES, "averages", quiet=True))

    def _refuse_lone_convergence(self) -> None:
        if self.scenario == "convergence":
            raise DataError(
                f"The convergence scenario of {self.title} takes phi from a group, so it needs "
                "a reference of other populations."
            )


def checked_knots(knots: Sequence[float] | None) -> None:
    """Refuse an option `knots` that is given and is not ages in rising order."""
    if knots is not None:
        check_knots(knots)


def with_population(data: xr.Dataset, case: Case) -> xr.Dataset:
    """`data` with a ``population`` dim, of length one if need be."""
    if "population" in data.dims:
        return data
    return data.drop_vars("population", errors="ignore").expand_dims(population=[own_name(case)])


def members(case: Case) -> xr.Dataset:
    """The group over ``population``: the reference, or else the data themselves."""
    return with_population(case.data if case.reference is None else case.reference, case)


def closed(data: xr.Dataset) -> xr.Dataset:
    """`data` with the rates that their life tables use at the oldest ages."""
    rate = close(data).isel(age=slice(data.sizes["age"])).where(data["rate"].notnull().any("age"))
    rate = rate.assign_coords(age_width=data["age_width"].variable).drop_attrs()
    counts = {"deaths": rate * data["exposure"]} if has_counts(data) else {}
    return data.assign({"rate": rate} | counts)


def recent(data: xr.Dataset, dims: Sequence[str] = ()) -> xr.Dataset:
    """The last five years with data as one schedule, pooled over `dims` too.

    An age without data in those years takes all years.
    """

    def pooled(part: xr.Dataset) -> xr.Dataset:
        if not has_counts(part):
            return part.mean(["year", *dims])
        sums = part.where(part["rate"].notnull()).sum(["year", *dims], min_count=1)
        return sums.assign(rate=sums["deaths"] / sums["exposure"])

    years = data["year"].values[usable_years(data)]
    latest = pooled(data.sel(year=years[-_RECENT_YEARS:]))
    return latest.fillna(pooled(data)) if latest["rate"].isnull().any() else latest


def smooth_standard(group: xr.Dataset) -> xr.DataArray:
    """The group's recent rates, smoothed by a P-spline. Infants and an open group stay apart."""
    pooled = recent(group, ["population"])
    rate = (
        pooled["rate"].reset_coords(drop=True).assign_coords(age_width=pooled["age_width"].variable)
    )
    if has_counts(pooled):
        values, exposure = pooled["deaths"].values, pooled["exposure"].values
        logs = np.log(np.where(values == 0, 0.5, values) / exposure)
    else:
        values = logs = np.log(rate.where(rate > 0).values)
        exposure = None
    apart = ((rate["age"].values == 0) | np.isinf(age_widths(rate))) & np.isfinite(logs)
    if (rate[~apart] > 0).sum() > 2:
        weights = None if exposure is None else exposure[~apart]
        x = age_midpoints(rate)[~apart]
        logs[~apart] = smooth_over_age(values[~apart], weights, x, KNOT_SPACING)
    return as_standard(rate.copy(data=np.exp(logs)), rate, zeros=False)


def group_average(group: xr.Dataset, weights: Literal["size", "equal"], on: Scale) -> xr.Dataset:
    """The average rates of a group, with its summed exposure if it has counts."""
    if not has_counts(group):
        return average_standard(group, weights="equal", on=on).to_dataset()
    rate = average_standard(group, weights=weights, on=on)
    exposure = group["exposure"].where(group["rate"].notnull()).sum("population")
    return xr.Dataset({"rate": rate, "deaths": rate * exposure, "exposure": exposure})


def knot_ratios(
    data: xr.Dataset,
    standard: xr.DataArray,
    knots: Sequence[float] | None,
    smoothing: Smoothing,
    on: Scale = "rate",
    *,
    quiet: bool = False,
) -> xr.DataArray:
    """Positive risk ratios to `standard`. At a knot without deaths the Poisson fit stands in."""
    weights = knot_members(data, knots, "averages" if smoothing == "averages" else "knots")

    def ratios(rates: xr.DataArray) -> xr.DataArray:
        return ratios_at(to_scale(rates, on), to_scale(standard, on), weights)

    def from_counts() -> xr.DataArray:
        return ratios(poisson_topals(data, standard, knots=_DECADES)["rate"])

    if smoothing == "poisson":
        return from_counts()
    observed = ratios(data["rate"])
    if not (zero := observed == 0).any():
        return observed
    if not quiet:
        treatment = "a Poisson fit over age stands in" if has_counts(data) else "they are left out"
        warn(
            f"Some knots of {subject(data)} have no deaths, so {treatment}: "
            f"{first_cell(zero.rename(knot='age'))}. With so few deaths this projection is "
            "unreliable; the Bayesian TOPALS suits small populations."
        )
    return observed.where(~zero, from_counts() if has_counts(data) else np.nan)
