"""What the user has said about an input, and what the reader has to say back."""

import codecs
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

from bayesmort.errors import SettingsError, check_choice
from bayesmort.grid import SEXES

COUNTS = ("deaths", "exposure", "population")
RATES = ("rate", "log_rate", "probability")
LABELS = ("region", "sex", "year", "age", "age_width")


@dataclass(frozen=True)
class Options:
    """The keyword options of `read`, checked."""

    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    measure: str | None = None
    per: float | None = None
    sex: str | Mapping[str, str] | None = None
    population_date: str | None = None
    open_age: bool = False
    unknown_age: str = "redistribute"
    absent_deaths: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, example in (("columns", "'deaths': 'D'"), ("where", "'geo': 'NL'")):
            given = getattr(self, name)
            if not isinstance(given, Mapping) or not all(
                isinstance(value, str | Real) for value in given.values()
            ):
                raise SettingsError(f"{name} must be a dict such as {{{example}}}, not {given!r}.")
        for role in self.columns:
            check_choice("key of columns", role, (*LABELS, *COUNTS, *RATES))
        for sex in self.sex.values() if isinstance(self.sex, Mapping) else [self.sex]:
            if sex is not None:
                check_choice("sex", sex, SEXES)
        check_choice("open_age", self.open_age, (True, False))
        check_choice("unknown_age", self.unknown_age, ("redistribute", "drop"))
        for name, choices in {
            "measure": RATES,
            "population_date": ("january-1", "mid-year", "december-31"),
            "absent_deaths": ("zero", "missing"),
            "decimal": (".", ","),
        }.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.per is not None and not (isinstance(self.per, Real) and 0 < self.per < math.inf):
            raise SettingsError(f"per must be a positive number such as 1000, not {self.per!r}.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise SettingsError(
                    f"Unknown encoding {self.encoding!r}. Give a name such as 'cp1250'."
                ) from None


@dataclass
class Log:
    """The lines of the result's attrs, and the warnings to issue once reading has succeeded."""

    source: list[str] = field(default_factory=list)
    credit: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, line: str, *, warn: bool = False) -> None:
        self.notes.append(line)
        if warn:
            self.warnings.append(line)

    def attrs(self) -> dict[str, str]:
        lines = {"source": self.source, "credit": self.credit, "notes": self.notes}
        return {key: "\n".join(dict.fromkeys(found)) for key, found in lines.items() if found}
