"""Bringing what an earlier release saved up to the current format.

Each step turns the groups and settings of one format into those of the next, in place, so that
an old fit gives its old forecast through today's code.
"""

from collections.abc import Iterator
from typing import Any

from bayesmort.catalogue import kinds_of
from bayesmort.files import Groups
from bayesmort.smoothing.surfaces import improvement_rates

Plain = dict[str, Any]


def migrate(version: int, groups: Groups, settings: Plain) -> None:
    """Update `groups` and `settings`, which were saved in the format `version`."""
    for step in _STEPS[version - 1 :]:
        step(groups, settings)


def _to_format_2(groups: Groups, settings: Plain) -> None:
    for name, group in groups.items():
        if name.endswith("diagnosis"):  # format 1 did not record it
            group["thinning"] = group["divergences"] * 0 + 1
    for model in _models(settings, "romi"):
        model |= {"penalties": None, "bounding": "clip"}
    for model in _models(settings, "ensemble", "smoking-adjusted", "by-cause"):
        if model["shocks"] == "warn":  # it left the choice to the models inside
            model["shocks"] = None
    for prefix, model in _fitted_models(settings):
        if _is_a(model, "romi") and (name := f"{prefix}constant_data") in groups:
            rho = improvement_rates(groups[name]["smoothed_rate"])
            floor = model["floor"] if model["core"] == "exponential" else None
            groups[name]["rho"] = rho if floor is None else rho.clip(min=floor)


_STEPS = [_to_format_2]


def _is_a(model: Plain, *names: str) -> bool:
    """Whether these are the options of one of these models, or of a registered subclass."""
    return isinstance(name := model.get("model"), str) and not kinds_of(name).isdisjoint(names)


def _models(value: Any, *names: str) -> Iterator[Plain]:
    """The options of every model with one of these names, however deep in `value`."""
    if isinstance(value, dict) and _is_a(value, *names):
        yield value
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _models(item, *names)


def _fitted_models(settings: Plain) -> Iterator[tuple[str, Plain]]:
    """The options of each model that has groups of its own, after the prefix of their names."""
    model = settings.get("model", {})
    yield "", model
    for i, member in enumerate(model.get("members", {}).values()):
        yield f"member{i}_", member
