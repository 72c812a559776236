"""Rewrite the tables of docs/validation.md: all sections, or the modules named as arguments."""

import os
import sys
from pathlib import Path

from tests.published.figure import sections

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"


def markdown(table, folder):
    lines = [f"### {table.title}", "", table.method, ""]
    lines += ["| figure | published | ours | difference | required |", "|---|--:|--:|--:|---|"]
    for row in table.rows(folder):
        published = difference = ""
        if row.published is not None:
            published = f"{row.published:g}" if abs(row.published) < 1e4 else f"{row.published}"
            difference = f"{round(row.ours - row.published, row.digits) + 0:+.{row.digits}f}"
        required = row.required + ("" if row.met else ", **missed**")
        lines.append(
            f"| {row.label} | {published} | {row.ours:.{row.digits}f} | {difference} | {required} |"
        )
    for cause in dict.fromkeys((table.misses or {}).values()):
        lines += ["", f"Missed: {cause}"]
    return "\n".join(lines)


def main(names):
    folder = Path(os.environ["BAYESMORT_DATA"])
    introduction, *written = PAGE.read_text().rstrip().split("\n\n## ")
    texts = {text.partition("\n")[0]: text for text in written}
    for section in sections():
        if not names or section.__name__.rpartition(".")[2] in names:
            tables = [markdown(table, folder) for table in section.TABLES]
            texts[section.TITLE] = "\n\n".join([section.TITLE, section.__doc__.strip(), *tables])
    ordered = [texts[section.TITLE] for section in sections() if section.TITLE in texts]
    PAGE.write_text("\n\n## ".join([introduction, *ordered]) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
