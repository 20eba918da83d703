import jax
import numpy as np
import pytest

from bayesweight.tasks.likelihood import draw_nodes


@pytest.mark.parametrize("nodes", [2, 3, 64, 65, 192])
def test_drawn_nodes_invert_the_distribution_function(nodes):
    rng = np.random.default_rng(nodes)
    weights, rows = rng.dirichlet(np.full(nodes, 0.3), 5), rng.integers(5, size=2000)
    uniform = np.r_[1e-300, rng.random(1998), 1.5]  # Rounding can leave a total below the largest number drawn.
    expected = [min(np.searchsorted(weights[row].cumsum(), u), nodes - 1) for row, u in zip(rows, uniform)]
    with jax.enable_x64(True):
        np.testing.assert_array_equal(draw_nodes(weights, rows, uniform), expected)
