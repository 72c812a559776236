"""Priors as plain settings, which users can replace and files can hold."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

from bayesmort.errors import SettingsError, check_choice
from bayesmort.settings import Convertible

Bounds = tuple[float, float]
REAL, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)

# PyMC's name for each distribution, its parameters, and its support
_FAMILIES: dict[str, tuple[tuple[str, ...], Bounds]] = {
    "Beta": (("alpha", "beta"), (0.0, 1.0)),
    "Exponential": (("lam",), POSITIVE),
    "Gamma": (("alpha", "beta"), POSITIVE),
    "HalfCauchy": (("beta",), POSITIVE),
    "HalfNormal": (("sigma",), POSITIVE),
    "InverseGamma": (("alpha", "beta"), POSITIVE),
    "LogNormal": (("mu", "sigma"), POSITIVE),
    "Normal": (("mu", "sigma"), REAL),
    "StudentT": (("nu", "mu", "sigma"), REAL),
    "Uniform": (("lower", "upper"), REAL),
}


class Prior(Convertible):
    """A prior distribution, named and parametrised as in PyMC: ``Prior("HalfNormal", sigma=0.1)``.

    ``mu`` defaults to 0. A prior that reaches past what a parameter can be, such as a normal
    one for a standard deviation, is truncated.
    """

    def __init__(self, distribution: str, **parameters: float) -> None:
        check_choice("distribution", distribution, _FAMILIES)
        names, self.support = _FAMILIES[distribution]
        parameters = ({"mu": 0.0} if "mu" in names else {}) | parameters
        if set(parameters) != set(names):
            raise SettingsError(
                f"A {distribution} prior takes {', '.join(names)}; got {parameters}."
            )
        for name, value in parameters.items():
            least = -math.inf if name in ("mu", "lower", "upper") else 0
            if not isinstance(value, Real) or not least < float(value) < math.inf:
                kind = "positive" if least == 0 else "finite"
                raise SettingsError(
                    f"{name} of a {distribution} prior must be {kind}, not {value!r}."
                )
        self.distribution = distribution
        self.parameters = {name: float(parameters[name]) for name in names}
        if distribution == "Uniform":
            self.support = (self.parameters["lower"], self.parameters["upper"])
            if self.support[0] >= self.support[1]:
                raise SettingsError(f"{self} needs lower to be below upper.")

    @classmethod
    def parse(cls, value: Any) -> Self:
        if not isinstance(value, cls | Mapping):
            raise SettingsError(
                f"Expected a prior, such as Prior('HalfNormal', sigma=1); got {value!r}."
            )
        if isinstance(value, Mapping):
            check_choice("distribution", value.get("distribution"), _FAMILIES)
        return super().parse(value)

    def to_dict(self) -> dict[str, Any]:
        return {"distribution": self.distribution, **self.parameters}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        parameters = "".join(f", {name}={value!r}" for name, value in self.parameters.items())
        return f"Prior({self.distribution!r}{parameters})"

    def __str__(self) -> str:
        return f"{self.distribution}({', '.join(f'{v:.3g}' for v in self.parameters.values())})"


def scale_prior(typical: float) -> Prior:
    """Gamma(2) with its mode at `typical`: wide, but keeping a standard deviation off zero."""
    return Prior("Gamma", alpha=2, beta=1 / typical)
