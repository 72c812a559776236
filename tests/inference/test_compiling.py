import numba.core.event
import pytensor.compile
import pytest

import bayesmort as bm
from tests.support import denmark


@pytest.mark.parametrize("model", [bm.DynamicImprovement(), bm.ROMI(), bm.CairnsBlakeDowd()])
def test_after_one_fit_no_other_model_or_shape_compiles(model, monkeypatch):
    options = {"seed": 1, "progress": False}
    bm.LeeCarter().fit(denmark(sex="male", years=(2000, 2012), ages=(70, 75)), **options)
    monkeypatch.setattr(pytensor.compile.FunctionMaker, "__init__", None)  # to compile is to fail
    with numba.core.event.install_recorder("numba:compile") as compiled:
        model.fit(denmark(sex="female", years=(1998, 2012), ages=(60, 71)), **options)
    assert compiled.buffer == []
