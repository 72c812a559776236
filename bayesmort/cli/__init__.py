"""The ``bayesmort`` command. It turns arguments and specifications into calls; it computes nothing."""

from bayesmort.cli.commands import main

__all__ = ["main"]
