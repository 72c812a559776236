"""What the benchmarks share. They read real data from the folder that BAYESMORT_DATA names."""

import os
import re
from functools import cache
from pathlib import Path

import bayesmort as bm

ROOT = Path(__file__).parents[1]


@cache
def hmd(code):
    return bm.read(Path(os.environ["BAYESMORT_DATA"]) / "hmd" / code)


def markdown(header, rows, labels=1):
    rule = "|".join(["---"] * labels + ["--:"] * (len(header) - labels))
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], f"|{rule}|", *lines[1:]])


def publish(page, name, text):
    """Print `text`, and put it between the markers ``<!-- name -->`` of a page of the docs."""
    print(f"\n{name}\n{text}", flush=True)
    path, marker = ROOT / "docs" / page, f"<!-- {name} -->"
    pattern = re.compile(f"{marker}.*?{marker}", re.DOTALL)
    path.write_text(pattern.sub(lambda _: f"{marker}\n{text}\n{marker}", path.read_text()))
