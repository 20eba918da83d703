import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose

from bayesweight.evaluation.loo import smoothed


@pytest.mark.parametrize(("draws", "efficiency"), [(50, 1.0), (500, 1.0), (4000, 0.4)])
def test_weights_and_k_are_those_of_arviz(draws, efficiency):
    ratios = np.random.default_rng(0).standard_t(5, (draws, 20)) * np.linspace(0.01, 3, 20)
    weights, k = smoothed(ratios, efficiency)
    for column, own in enumerate(ratios.T):
        expected = array_stats.psislw(-own, r_eff=efficiency)
        assert_allclose(weights[:, column], expected[0], atol=1e-8)
        assert_allclose(k[column], expected[1], atol=1e-8)


def test_a_constant_is_sound_and_a_flat_tail_is_not():
    weights, k = smoothed(np.column_stack([np.ones(100), np.arange(100) > 50]), 1.0)
    assert k.tolist() == [0, np.inf]
    assert_allclose(np.exp(weights).sum(axis=0), 1)
