import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import bayesmort as bm
from bayesmort import catalogue

ROOT = Path(__file__).parents[1]


def test_reading_classical_models_and_help_load_neither_pymc_nor_matplotlib():
    script = """
import contextlib, sys
import bayesmort as bm
from bayesmort.cli import main

data = bm.abridge(bm.datasets.denmark())
bm.classical.LeeCarter().fit(data).forecast(until=2020).life_table()
bm.LinearLink().fit(data).convert(85)
with contextlib.suppress(SystemExit):
    main(["forecast", "--help"])
sys.exit(" ".join({"pymc", "pytensor", "arviz", "numba", "matplotlib"} & {*sys.modules}) or None)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "--until" in result.stdout


def test_the_catalogue_has_every_exported_model_and_nothing_else():
    spaces = (bm, bm.classical, bm.smoking)
    exported = [getattr(space, name) for space in spaces for name in space.__all__]
    models = {item for item in exported if isinstance(item, type) and issubclass(item, bm.Model)}
    assert {catalogue.model_class(name) for name in catalogue.MODELS} == models - {bm.Model}
    for name in catalogue.MODELS:
        assert catalogue.model_name(catalogue.model_class(name)) == name


def lend_compiled_code(folder):
    """Numba reuses what it compiled in the checkout if the source has the same time and size."""
    for compiled in (ROOT / "bayesmort").rglob("*.nb[ic]"):
        target = folder / compiled.relative_to(ROOT)
        target.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, target)
    for source in folder.rglob("*.py"):
        shutil.copystat(ROOT / source.relative_to(folder), source)


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "bayesmort/py.typed" in wheel.namelist()
        wheel.extractall(tmp_path / "site")
    lend_compiled_code(tmp_path / "site")
    # -S keeps the editable install out of sight.
    path = os.pathsep.join([str(tmp_path / "site"), *site.getsitepackages()])
    result = subprocess.run(
        [sys.executable, "-S", "-m", "bayesmort", "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path, "COLUMNS": "100"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    assert "Life expectancy at birth in 2060" in result.stdout
    for model in ("Dynamic improvement", "ROMI", "Lee-Carter"):
        women = next(
            line for line in result.stdout.splitlines() if model in line and "female" in line
        )
        median, _, interval = women.split()[-3:]
        low, high = map(float, interval.split("-"))
        assert 82 < low < float(median) < high < 96
    assert "Statistics Denmark" in (tmp_path / "bayesmort-demo" / "report.html").read_text()
