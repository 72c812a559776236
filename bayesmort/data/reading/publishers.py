"""What each publisher's files leave unsaid, and how the HMD names its files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bayesmort.data.reading.files import File
from bayesmort.data.reading.headers import Heading


@dataclass(frozen=True)
class Publisher:
    """A publisher's conventions.

    Patterns are searched, ignoring case, in a table's description: its file name, title,
    header and first row, one to a line, with the cells of a row parted by spaces.
    """

    credit: str = ""
    signature: str = ""
    #: What a pattern implies for columns that do not say; the first match wins.
    implies: Mapping[str, Heading] = field(default_factory=dict)
    #: Captures the population's name.
    name: str = ""
    #: What may follow a value.
    flags: str = ""
    #: Patterns that call for a warning, and its text; also searched in the notes and years.
    cautions: Mapping[str, str] = field(default_factory=dict)

    def implied(self, description: str) -> Heading:
        heading = Heading()
        for pattern, implication in self.implies.items():
            if search(pattern, description):
                heading = heading.over(implication)
        return heading


def search(pattern: str, description: str) -> re.Match[str] | None:
    """Look for one of a publisher's patterns."""
    return re.search(pattern, description, re.IGNORECASE | re.MULTILINE) if pattern else None


COHORT = r"\(cohort\b|\A(\w+\.)?(cMx|cExposures|[fmb]ltcoh)_\d"

# Each captures the population's code, and what the file holds.
_HMD_FILE = r"(?:(\w+)\.)?((?:Deaths|Exposures|Mx|[fmb]ltper|Population)(?:_\d+x\d+|5)?)\.txt"
_USMDB_FILE = r"(\w+)_([fmb]ltper_\d+x\d+)\.(?:csv|txt)"
_POPULATION = Heading("population", date="january-1")
_HMD_NAME = (
    r"^(.{1,200}?)\s*(?:, Total Population)?, "
    r"(?:Deaths|Exposure|Death rates|Population size|Life tables|Period fertility)"
)
_HMD_CONTENT = {
    r", Deaths\b": Heading("deaths"),
    r", Exposure": Heading("exposure"),
    r", Death rates": Heading("rate"),
    r", Population size": _POPULATION,
    r"Life tables.*\bFemales\b": Heading(sex="female"),
    r"Life tables.*\bMales\b": Heading(sex="male"),
    r"Life tables.*\b(Total|Both)\b": Heading(sex="total"),
    r"\A(\w+\.)?Deaths_": Heading("deaths"),
    r"\A(\w+\.)?Exposures_": Heading("exposure"),
    r"\A(\w+\.)?Mx_": Heading("rate"),
    r"\A(\w+\.)?Population5?\.txt": _POPULATION,
    r"\A(\w+\.)?fltper": Heading(sex="female"),
    r"\A(\w+\.)?mltper": Heading(sex="male"),
    r"\A(\w+\.)?bltper": Heading(sex="total"),
}

PUBLISHERS = (
    Publisher("Japanese Mortality Database (IPSS)", r"JMD ?\(IPSS\)", _HMD_CONTENT, _HMD_NAME),
    Publisher("United States Mortality DataBase", r"^PopName Sex Year Age mx qx ax "),
    Publisher(
        "Human Fertility Database",
        r", Period fertility rates.*\nLast modified",
        {"fertility": Heading(sex="female")},
        _HMD_NAME,
    ),
    Publisher(
        "Human Mortality Database",
        r"Last modified.*(Methods Protocol|MPv\d)"
        rf"|\A(?=.*(_\d+x\d+|Population5?)\.txt){_HMD_FILE}\n(.*\n)?Year Age (Female Male|mx qx)",
        _HMD_CONTENT,
        _HMD_NAME,
    ),
    Publisher(
        "Eurostat",
        r"\bESTAT:|^(freq )?(unit|indic_de) (sex age|age sex) geo\b|^TIME GEO (AGE|SEX) .*Value",
        {r"demo_(r_d2jan|pjan)": _POPULATION, r"demo_(r_)?magec": Heading("deaths")},
        flags=r" +[a-z@]{1,5}$",
        cautions={
            r"demo_mager": "these deaths are by the age reached during the year, half a year "
            "above that of the population. Use demo_magec, which has the age at death."
        },
    ),
    Publisher(
        "United Nations, World Population Prospects",
        r"\bLocID\b.*\bVariant\b.*\bAgeGrp",
        {
            r"1Jan": Heading(date="january-1"),
            r"\AWPP\d+_Population(Exposure)?By": Heading(date="mid-year"),
            r"\b(Pop|Death)(Male|Female|Total)\b": Heading(unit=1000),
        },
    ),
    Publisher(
        "Office for National Statistics",
        r"^National Life Tables, (?s:.*)(Office for National Statistics|Period expectation)",
        name=r"^National Life Tables, (.+?)(?:,| period | Back to|$)",
    ),
    Publisher(
        "Centers for Disease Control and Prevention, CDC WONDER",
        r"^Notes .*\bCode\b",
        {"Population": Heading(date="mid-year")},
        cautions={
            r"Show (Zero Values|Suppressed): False": "the export hides rows with no or few "
            "deaths, so the rates that remain may be too high. Export it again with zero and "
            "suppressed values shown.",
            r"\d{4} \([a-z ]*partial\)": "a year is partial, so its deaths are too few for its "
            "population. Leave it out with select.",
        },
    ),
)


def publisher_of(description: str) -> Publisher:
    """The publisher whose signature a table bears, or one without conventions."""
    return next((p for p in PUBLISHERS if search(p.signature, description)), Publisher())


def unpack_keys(text: str) -> str:
    r"""Give each part of Eurostat's first column, ``freq,unit,sex,age,geo\TIME``, its own."""
    match = re.match(r"(\w+(?:,\w+)+)\\\w+(?= *\t)", text)
    return (match[1] + text[match.end() :]).replace(",", "\t") if match else text


def hmd_name(file: File) -> tuple[str | None, str]:
    """The population's code and the kind of file, if it is named as the HMD's or USMDB's are."""
    for pattern in (_HMD_FILE, _USMDB_FILE):
        if match := re.fullmatch(pattern, file.name, re.IGNORECASE):
            folders = [name for name in file.path.parts[:-1] if name.upper() != "STATS"]
            return match[1] or (folders[-1] if folders else None), match[2].lower()
    return None, ""


def hmd_populations(files: list[File]) -> dict[str, list[File]]:
    """For each population's code, the best of its period files: counts first, finest first."""
    found: dict[str, dict[str, File]] = {}
    for file in files:
        code, kind = hmd_name(file)
        if code:
            found.setdefault(code, {}).setdefault(kind, file)
    grids = ("1x1", "5x1", "1x5", "5x5", "1x10", "5x10")
    choices = [
        *((f"deaths_{grid}", f"exposures_{grid}") for grid in grids),
        *((f"deaths_{grid}", name) for grid in grids[:2] for name in ("population", "population5")),
        *((f"mx_{grid}",) for grid in grids),
    ]
    chosen = {}
    for code, named in sorted(found.items()):
        tables = ([n for sex in "fmb" if (n := f"{sex}ltper_{grid}") in named] for grid in grids)
        usable = (names for names in (*choices, *tables) if names and {*names} <= {*named})
        chosen[code] = [named[name] for name in next(usable, list(named)[:1])]
    return chosen
