"""Somewhere for our dependencies to write, where the home folder is not that, as in containers."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path


def lend_cache_folders() -> None:
    """Point ArviZ and PyTensor to a temporary folder if theirs would fail them on import.

    Both read only the environment, which worker processes inherit too.
    """
    if os.name != "posix":
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111, as Path.home fails for an unknown user
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    chosen = "compiledir" in flags or "PYTENSORRC" in os.environ
    chosen = chosen or os.access(home / ".pytensorrc", os.R_OK)
    cache = _writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache", "arviz"))
    compiling = chosen or _writable(home / ".pytensor")
    if cache and compiling:
        return
    with suppress(OSError):  # classical models need no folder
        folder = tempfile.mkdtemp(prefix="bayesmort-")  # private, as code is loaded from it
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        if not cache:
            os.environ["XDG_CACHE_HOME"] = folder
        if not compiling:
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}"


def _writable(folder: Path) -> bool:
    """Whether `folder` can be written to, or else made."""
    nearest = next((path for path in (folder, *folder.parents) if os.access(path, os.F_OK)), None)
    usable = folder.is_absolute() and nearest is not None and nearest.is_dir()
    return usable and os.access(str(nearest), os.W_OK | os.X_OK)
