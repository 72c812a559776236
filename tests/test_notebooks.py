"""The notebooks run in an empty folder, and are stored with their pictures and without noise."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"

pytestmark = pytest.mark.parametrize(
    "notebook", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def cells(notebook, kind):
    stored = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in stored if cell["cell_type"] == kind]


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in cell["outputs"])


# One of 500 Pareto k values is near 0.7 and passes it with some draws, as the notebook explains.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto:UserWarning")
def test_runs_and_draws_the_stored_number_of_pictures(notebook, tmp_path, monkeypatch):
    """The cells run in this process, which spares starting a kernel for each notebook."""
    plt.switch_backend("Agg")
    plt.close("all")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    names = {"__name__": "__main__"}
    for number, cell in enumerate(cells(notebook, "code"), 1):
        exec(compile("".join(cell["source"]), f"{notebook.name}, cell {number}", "exec"), names)
        drawn = len(plt.get_fignums())
        plt.close("all")
        assert drawn == pictures(cell), f"cell {number}"


def test_is_stored_executed_and_clean(notebook):
    code = cells(notebook, "code")
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert sum(map(pictures, code)) >= 2
    for output in (output for cell in code for output in cell["outputs"]):
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"


def test_links_lead_somewhere(notebook):
    prose = "".join(line for cell in cells(notebook, "markdown") for line in cell["source"])
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", prose)
    assert [target for target in targets if not (FOLDER / target).exists()] == []
