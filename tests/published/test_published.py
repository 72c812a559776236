import pytest

from tests.published.figure import sections

TABLES = [table for section in sections() for table in section.TABLES]


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.title)
def test_published_figures(table, data_dir):
    rows = table.rows(data_dir)
    assert rows
    assert all(row.ours == row.ours for row in rows), "a figure is NaN"
    missed = {row.label: (row.published, row.ours) for row in rows if row.missed}
    assert set(missed) == set(table.misses or {}), missed
