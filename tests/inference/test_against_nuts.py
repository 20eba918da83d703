"""The default is unadjusted, so this bounds its bias, on real people. Run with -s to see the figures."""

import pytest
from against_nuts import against_nuts

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("task", "model"), [("estimation", "FreeP+FreeE"), ("pricing", "LILO"), ("choice", "LILO")])
def test_the_default_agrees_with_nuts(real_data, task, model):
    table = against_nuts(task, model)
    assert table.attrs["converged"]
    assert table["shift"].median() < 0.1 and table["shift"].max() < 0.25
    assert table["width"].median() == pytest.approx(1, abs=0.04)
    assert table["width"].between(0.9, 1.1).mean() > 0.8
