"""Opening saved fits and forecasts."""

from bayesmort.errors import FileError, SettingsError
from bayesmort.files import PathLike, read_groups
from bayesmort.forecasting.fit import Fit
from bayesmort.forecasting.forecast import Forecast
from bayesmort.forecasting.migrations import migrate
from bayesmort.forecasting.model import Model
from bayesmort.inference.settings import Sampler


def load(path: PathLike) -> Fit | Forecast:
    """The `Fit` or `Forecast` that was saved at `path`. Nothing in the file is executed."""
    kind, groups, settings, version = read_groups(path)
    del groups["/"]
    try:
        migrate(version, groups, settings)
        if kind == "forecast":
            return Forecast(groups["forecast"]["rate"], groups["observed"], settings)
        if kind == "fit":
            model, sampler = Model.parse(settings["model"]), Sampler.parse(settings["sampler"])
            data, reference = groups.pop("data"), groups.pop("reference", None)
            return model._fit_class(model, data, reference, settings["failures"], sampler, groups)
    except KeyError as error:
        raise FileError(f"{path} is damaged: it lacks {error}.") from error
    except SettingsError as error:
        raise FileError(
            f"{path} holds a model that this bayesmort does not have. {error}"
        ) from error
    raise FileError(f"{path} holds a {kind}, not a fit or a forecast.")
