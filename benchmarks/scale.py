"""Rebuild the tables of docs/performance.md on growth and on many fits. It needs Linux."""

import subprocess
import sys
import threading
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import bayesmort as bm
from benchmarks.common import hmd, markdown, publish, timed

DENMARK = bm.select(bm.datasets.denmark(), sex="female")
QUIET, REGIONS = {"seed": 1, "progress": False}, 200


def regions(count):
    """Danish women's smoothed rates, in regions of 3% to 30% of their number."""
    rng, sizes = np.random.default_rng(1), np.geomspace(0.03, 0.3, count)
    exposure = xr.DataArray(sizes, {"population": [f"R{i}" for i in range(count)]})
    exposure = exposure * DENMARK["exposure"]
    deaths = exposure.copy(data=rng.poisson(exposure * bm.smooth(DENMARK)))
    return bm.select(xr.Dataset({"deaths": deaths, "exposure": exposure}))


def cost(work, size):
    """Seconds, and then in a second run the peak of the memory that it allocates, in MB."""
    seconds = timed(work, size)[1]
    tracemalloc.start()
    work(size)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak


def growth():
    model, default = bm.LeeCarter(shocks="keep"), bm.DynamicImprovement()
    fit, many = default.fit(DENMARK, **QUIET), bm.abridge(regions(10))
    sweden = bm.select(hmd("SWE"), sex="female", max_age=95)

    def tables(years, samples):
        return fit.forecast(until=2012 + years, samples=samples, seed=1).life_table()

    studies = {
        "years of data, Lee-Carter's fit": (
            16,
            lambda n: model.fit(bm.select(sweden, years=(2020 - n, 2019)), **QUIET),
        ),
        "years ahead, the default model's paths and life tables": (10, lambda n: tables(n, 1000)),
        "paths, the same": (1000, lambda n: tables(50, n)),
        "populations, Lee-Carter's fit and paths on one core": (
            1,
            lambda n: model.fit(many.isel(population=slice(-n, None)), workers=1, **QUIET).forecast(
                until=2062, seed=1
            ),
        ),
    }
    rows = []
    for name, (size, work) in studies.items():
        (seconds, peak), (later, higher) = cost(work, size), cost(work, 10 * size)
        rows.append(
            [
                name,
                f"{size:,} to {10 * size:,}",
                f"{seconds:.1f} to {later:.1f} s ({later / seconds:.1f}x)",
                f"{peak:,.0f} to {higher:,.0f} MB ({higher / peak:.1f}x)",
            ]
        )
    return markdown(["ten times the", "from, to", "time", "memory"], rows)


def fit_regions():
    fit = bm.DynamicImprovement(window=20).fit(regions(REGIONS), **QUIET)
    forecast = fit.forecast(until=2032, samples=200, seed=1)
    assert np.isfinite(forecast.life_expectancy()).all()
    print(fit.diagnose(), file=sys.stderr)
    print(len(fit.diagnose().unconverged), len(fit.failures))


def resident(pid):
    """The memory of a process and its descendants in GB, counting shared pages once."""
    try:
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        tasks = Path(f"/proc/{pid}/task").glob("*/children")
        children = [child for task in tasks for child in task.read_text().split()]
    except OSError:  # it has ended
        return 0
    own = sum(int(line.split()[1]) for line in lines if line.startswith("Pss:"))
    return own * 1024 / 1e9 + sum(map(resident, children))


def many_fits():
    command = [sys.executable, "-m", "benchmarks.scale", "regions"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        seen, done = [], threading.Event()

        def watch():
            while not done.wait(0.2):
                seen.append(resident(process.pid))

        threading.Thread(target=watch).start()
        (output, _), seconds = timed(process.communicate)
        done.set()
    assert process.returncode == 0
    figures = [f"{seconds / 60:.1f} min", f"{REGIONS * 60 / seconds:.0f}", f"{max(seen):.1f} GB"]
    header = ["regions", "time", "fits a minute", "peak memory", "unconverged", "failed"]
    return markdown(header, [[REGIONS, *figures, *output.split()]], labels=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.DataWarning)
    if sys.argv[1:]:
        fit_regions()
    else:
        publish("performance.md", "growth", growth())
        publish("performance.md", "regions", many_fits())
