import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data that the project may not ship; see docs/validation.md."""
    folder = os.environ.get("BAYESMORT_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder)
    reason = "BAYESMORT_DATA does not name the folder of real data"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
