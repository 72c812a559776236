import gc
import os
from pathlib import Path

import pytest

# The tests build hundreds of small graphs on every core: spare them stack traces and BLAS threads.
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    gc.freeze()  # the collector need not walk through all that PyMC imports, time and again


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
