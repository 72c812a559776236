"""The Human Mortality Database's own tables are the reference. Of all the years and ages that a row
names, it shows the one where we are furthest off.
"""

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from tests.published.figure import Row, Table
from tests.support import population

TITLE, ORDER = "Life tables", 10


def published(path, sex):
    """HMD's table, read without our reader."""
    frame = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
    frame = frame.assign(year=frame["Year"], age=frame["Age"].str.extract(r"(\d+)")[0].astype(int))
    table = frame.set_index(["year", "age"])[["mx", "ex"]].to_xarray()
    return table.assign_coords(sex=sex, age_width=("age", np.append(np.diff(table["age"]), np.inf)))


def differences(folder):
    def row(label, ours, theirs, tolerance):
        assert (ours.notnull() == theirs.notnull()).all()
        ours, theirs = xr.align(ours, theirs)
        worst = abs(ours - theirs).argmax(...)
        return Row(label, theirs[worst].item(), ours[worst].item(), tolerance, digits=3)

    for sex in ("female", "male"):
        table = published(folder / "hmd" / "BEL" / f"{sex[0]}ltper_1x1.txt", sex)
        ours = bm.life_table(table["mx"])["ex"].sel(age=slice(100))
        yield row(f"Belgium, {sex}: e0 to e100 from HMD's rates", ours, table["ex"], 0.02)

        counts = bm.select(population(folder, "BEL"), years=(1950, None))
        ours = bm.life_table(counts)["ex"].sel(sex=sex, age=[0, 65])
        yield row(f"Belgium, {sex}: e0 and e65 from counts, since 1950", ours, table["ex"], 0.02)

        table = published(folder / "hmd" / "DNK" / f"{sex[0]}ltper_5x1.txt", sex)
        ours = bm.life_expectancy(table["mx"])
        yield row(f"Denmark, {sex}: e0 from abridged rates", ours, table["ex"].sel(age=0), 0.05)


TABLES = [Table("Life expectancy", "`life_table` at its defaults.", differences)]
