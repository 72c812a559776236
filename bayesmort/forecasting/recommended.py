"""The recommended model, in one call."""

import inspect
from typing import Any

import xarray as xr

from bayesmort import catalogue
from bayesmort.errors import check_choice
from bayesmort.forecasting.cases import Reference
from bayesmort.forecasting.fit import Fit, check_until
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.model import Model
from bayesmort.forecasting.noise import choose_seed


def forecast(
    data: xr.Dataset,
    *,
    until: int,
    reference: Reference = None,
    seed: int | None = None,
    **options: Any,
) -> Forecast:
    """Forecast with the recommended model, `DynamicImprovement`.

    It does best given both sexes, and a `reference` group of similar populations. `options` are
    those of `Model.fit` and `Fit.forecast`. Which model is recommended may change between
    releases; name the model to keep a result.
    """
    fitting, forecasting = (
        inspect.signature(f).parameters.keys() for f in (Model.fit, Fit.forecast)
    )
    for name in options:
        check_choice("option", name, sorted({*fitting, *forecasting} - {"self"}))
    model, seed = Model.parse(catalogue.RECOMMENDED), choose_seed(seed)
    check_until(until, model._inputs(data, None)[0])
    fit = model.fit(
        data, reference=reference, seed=seed, **{k: v for k, v in options.items() if k in fitting}
    )
    return fit.forecast(
        until=until, seed=seed, **{k: v for k, v in options.items() if k in forecasting}
    )
