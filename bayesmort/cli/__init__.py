"""The ``bayesmort`` command. It turns arguments and specifications into calls."""

from bayesmort.cli.commands import main

__all__ = ["main"]
