"""The default is unadjusted, so this bounds its bias, on real people. Run with -s to see the figures."""

import pytest
from against_nuts import against_nuts, by_nuts
from common import jdb, kable

import bayesweight as bw

pytestmark = pytest.mark.slow


def assert_agrees(nuts):
    table = against_nuts(nuts)
    assert table.attrs["converged"]
    assert table["shift"].median() < 0.1 and table["shift"].max() < 0.25
    assert table["width"].median() == pytest.approx(1, abs=0.04)
    assert table["width"].between(0.9, 1.1).mean() > 0.8


def test_the_default_agrees_with_nuts_on_free_observers(real_data):
    """benchmarks/against_nuts.py compares all 24."""
    trials = jdb()
    trials = trials.subset(subjects=trials.subjects[:10])
    assert_agrees(bw.fit(trials, "FreeP+FreeE", pooling="partial", method="nuts", draws=600))


def test_the_default_agrees_with_nuts_on_prices(real_data):
    assert_agrees(by_nuts("pricing", "LILO"))


@pytest.fixture(scope="module")
def choosers(real_data):
    """NUTS does not converge on Vives's, with problem effects: see docs/validation.md."""
    return bw.fit(kable(40), "Prelec", pooling="partial", method="nuts", problem_effects=False)


def test_pooled_nuts_converges_at_its_defaults(choosers):
    group, divergent = choosers.summary(level="group").iloc[0], float(choosers.idata.sample_stats.diverging.mean())
    print(f"least group ESS {group.ess_bulk:.0f}, R-hat {group.r_hat:.3f}, divergences {divergent:.2%}")
    assert group["ess_bulk"] >= 400
    assert divergent < 0.005


def test_the_default_agrees_with_nuts_on_choices(choosers):
    assert_agrees(choosers)
