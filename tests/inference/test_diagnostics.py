import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bayesweight.inference.mcmc.diagnostics import bulk_ess, mean_ess, r_hat


@pytest.mark.parametrize(("chains", "draws"), [(2, 51), (4, 1000)])
def test_they_are_those_of_arviz(chains, draws):
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -memory], rng.standard_t(4, (chains, draws))) for memory in (-0.8, 0, 0.5, 0.9, 0.99)]
    values = np.stack([*series, series[1].round(), series[1] + np.arange(chains)[:, None]], axis=-1)
    axes = {"chain_axis": 0, "draw_axis": 1}
    assert_allclose(r_hat(values), array_stats.rhat(values, **axes))
    assert_allclose(bulk_ess(values), array_stats.ess(values, method="bulk", **axes))
    assert_allclose(mean_ess(values), array_stats.ess(values, method="mean", **axes))
