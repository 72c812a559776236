import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.cli.commands import app
from tests.support import denmark


def run(*words):
    app([str(word) for word in words], standalone_mode=False)


def printed(capsys):
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_periods_keep_their_labels(tmp_path, capsys):
    path = tmp_path / "periods.csv"
    rows = [f"{year},{age},0.1" for year in ("1950-1954", "1955-1959") for age in ("80-84", "85+")]
    path.write_text("\n".join(["year,age,mx", *rows]))
    run("lifetable", path)
    assert printed(capsys)["year"].unique().tolist() == ["1950-1954", "1955-1959"]


def test_several_standards_need_no_counts(tmp_path, capsys):
    rates = bm.abridge(denmark(sex="male", years=(2012, 2012)))["rate"].values[0]
    run("convert", "bundled:denmark", "--sex=male", "--years=2012:2012", "--abridge")
    frame = printed(capsys)[["year", "age", "rate"]]
    group = [frame.assign(population=name, rate=k * rates) for name, k in {"A": 1, "B": 2}.items()]
    pd.concat(group).to_csv(tmp_path / "standard.csv", index=False)
    frame.to_csv(tmp_path / "own.csv", index=False)
    run("smooth", tmp_path / "own.csv", "--method=topals", "--standard", tmp_path / "standard.csv")
    assert_allclose(printed(capsys)["rate"], rates)


def test_options_of_an_absent_standard_are_refused():
    with pytest.raises(bm.SettingsError, match="need --standard"):
        run("smooth", "bundled:denmark", "--standard-life-expectancy=90")
