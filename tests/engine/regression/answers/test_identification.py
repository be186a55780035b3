import numpy as np
import pytest

from evi_service.engine.regression.answers import identification
from evi_service.engine.regression.density.sweeps import Rows


@pytest.mark.parametrize(
    ("noise", "cleared", "collinear"), [(1, True, []), (0.13, False, []), (0.08, False, ["a", "b"])]
)
def test_some_rows_clear_a_design_only_if_all_would(noise, cleared, collinear, monkeypatch):
    monkeypatch.setattr(identification, "_COSTLY_PRODUCTS", 0)
    a, b, c = np.random.default_rng(0).normal(size=(3, 4000))
    rows = Rows(np.column_stack([np.ones(4000), a, a + noise * b, c]).astype(np.float32))
    assert identification._cleared_by_some(rows) == cleared
    assert identification._collinear_columns(["intercept", "a", "b", "c"], rows, True) == collinear
