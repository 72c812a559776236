"""Giving a user's own model a name."""

from typing import TypeVar

from bayesmort import catalogue
from bayesmort.errors import SettingsError
from bayesmort.forecasting.model import Model

ModelClass = TypeVar("ModelClass", bound=type[Model])


def register_model(cls: ModelClass, *, name: str | None = None) -> ModelClass:
    """Name your own subclass of `Model`, so that `load` opens its fits. It returns the class.

    Use it as a decorator, or call it. The name also serves in `Model.parse`, in an `Ensemble`'s
    members and in specifications. It lasts for this process, since a file never imports anything.

    Parameters
    ----------
    name
        By default the class's, in lower case with hyphens: ``"steady-decline"`` for
        ``SteadyDecline``. Register a class again to add a name that older files have; it is
        saved under its first.
    """
    if not (isinstance(cls, type) and issubclass(cls, Model)):
        raise SettingsError(f"register_model takes a subclass of Model, not {cls!r}.")
    if not hasattr(cls, "title"):
        raise SettingsError(f"{cls.__name__} needs a title, as in title = 'Steady decline'.")
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise SettingsError(f"name must be a text such as 'steady-decline', not {name!r}.")
    catalogue.register(cls, name or catalogue.hyphenated(cls.__name__))
    return cls
