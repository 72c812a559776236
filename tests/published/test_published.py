import pytest

from tests.published.figure import sections

TABLES = [table for section in sections() for table in section.TABLES]


def named(table):
    """After its module, by which .ci/run picks the tables to run on one Python only."""
    return f"{table.compute.__module__.rpartition('.')[2]}: {table.title}"


@pytest.mark.parametrize("table", TABLES, ids=named)
def test_published_figures(table, data_dir):
    rows = table.rows(data_dir)
    assert rows
    assert all(row.ours == row.ours for row in rows), "a figure is NaN"
    missed = {row.label: (row.published, row.ours) for row in rows if row.missed}
    assert set(missed) == set(table.misses or {}), missed
