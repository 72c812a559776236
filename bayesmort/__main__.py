"""``python -m bayesmort``."""

from bayesmort.cli import main

main()
