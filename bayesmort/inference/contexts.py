"""Keeping our models out of one that the user has open."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def outside_any_model() -> Iterator[None]:
    """Leave every enclosing ``with pm.Model()`` for a while.

    PyMC would otherwise make each new model a part of it.
    """
    pymc = sys.modules.get("pymc")  # nobody has a model open without it
    with ExitStack() as stack:
        while pymc and (model := pymc.Model.get_context(error_if_none=False)) is not None:
            model.__exit__(None, None, None)
            stack.callback(model.__enter__)
        yield
