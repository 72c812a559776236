"""Reading deaths, exposures and rates from files and DataFrames."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.validation import validate
from bayesmort.lifetables.arithmetic import to_rates

__all__ = ["read"]


def _hmd(path: Path, name: str) -> pd.DataFrame:
    first = path.read_text().partition("\n")[0]
    titled = "Year" not in first
    frame = pd.read_csv(path, sep=r"\s+", skiprows=2 * titled, na_values=".", dtype={"Age": str})
    frame = frame.rename(columns=str.lower).melt(["year", "age"], var_name="sex", value_name=name)
    return frame.assign(population=first.split(",")[0].strip() if titled else path.parent.name)


def read(source: str | Path | pd.DataFrame) -> xr.Dataset:
    """Read an HMD folder or file of rates, or a long table."""
    if isinstance(source, pd.DataFrame):
        frame = source
    elif (path := Path(source)).is_dir():
        frame = _hmd(path / "Deaths_1x1.txt", "deaths")
        frame = frame.merge(_hmd(path / "Exposures_1x1.txt", "exposure"))
    else:
        frame = _hmd(path, "rate") if path.suffix == ".txt" else pd.read_csv(path)
    labels = frame["age"].astype(str)
    frame = frame.assign(age=labels.str.extract(r"(\d+)")[0].astype(int))
    dims = [dim for dim in ("population", "sex", "year", "age") if dim in frame]
    data = frame.set_index(dims).to_xarray()
    data = data.squeeze([dim for dim in dims[:-2] if data.sizes[dim] == 1])
    last = np.inf if labels.str.endswith("+").any() else 1.0
    data = data.assign_coords(age_width=("age", np.append(np.diff(data["age"]), last)))
    if "qx" in data:
        data["rate"] = to_rates(data["qx"])
    return validate(data).assign_attrs(source="DataFrame" if frame is source else "file")
