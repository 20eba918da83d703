"""Each change of variables reports the log Jacobian that automatic differentiation finds."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from jax.test_util import check_grads

import bayesweight as bw
from bayesweight.inference.hierarchical.conjugate import Quadratics
from bayesweight.inference.hierarchical.crossed import CrossedFit
from bayesweight.inference.hierarchical.exact_whitening import ExactWhitening
from bayesweight.inference.hierarchical.hyperparameters import HyperRoot, prior_centre
from bayesweight.inference.hierarchical.whitening import Whitening, whiten
from bayesweight.inference.optimisation.modes import Modes
from bayesweight.inference.targets import PooledInputs, PooledTarget
from bayesweight.modeling.random_effects import CROSSED
from bayesweight.modeling.study import bind

PEOPLE, PROBLEMS = 2, 4


def crossed_fit(size, rng):
    directions, informed = np.linalg.qr(rng.normal(size=(PROBLEMS, 2)))[0], rng.uniform(0, 1, 2)
    by_level = *rng.normal(size=(2, PROBLEMS)), np.full(PROBLEMS, 3.0), rng.uniform(1, 9, PROBLEMS)
    levels, cross = rng.integers(PROBLEMS, size=(1, PEOPLE, 3)), rng.normal(size=(PEOPLE, 3, size))
    scales = np.array([0.2]), np.array([0.5])
    return CrossedFit(*by_level, directions, informed, *scales, levels, cross, rng.normal(size=(size, PROBLEMS)))


@pytest.mark.parametrize("with_problems", [False, True])
@pytest.mark.parametrize(("terms", "kind"), [(6, ExactWhitening), (12, Whitening)])
def test_the_coordinates_of_a_hierarchy(estimates, terms, kind, with_problems):
    model = bw.model("FreeP+FreeE", prior={"terms": terms}, encoding={"terms": terms}, rounding=False)
    spec, rng = bind(model, estimates).spec, np.random.default_rng(0)
    hyper, root = rng.normal(size=len(prior_centre(spec, PEOPLE))), 3 * rng.normal(size=(PEOPLE, 4, spec.size))
    quadratics = Quadratics(root, rng.normal(size=(PEOPLE, spec.size)), np.zeros((PEOPLE, spec.size)))
    of_hyper = HyperRoot(
        0.2 * rng.normal(size=(len(hyper), len(spec.hyperparameters))), rng.normal(size=(PEOPLE, 2, 2))
    )
    whitening = whiten(spec, hyper, of_hyper, quadratics)
    inputs = PooledInputs([], whitening, None, crossed=crossed_fit(spec.size, rng) if with_problems else None)
    target = PooledTarget(replace(spec, crossed=(CROSSED["problem"],), level_counts=(PROBLEMS * with_problems,)))

    @jax.jit
    def both(x, inputs):
        jacobian = jax.jacfwd(lambda at: ravel_pytree(target.unknowns(at, inputs)[0])[0])(x)
        return jax.numpy.linalg.slogdet(jacobian)[1], target.unknowns(x, inputs)[1]

    with jax.enable_x64(True):
        found, reported = np.array([both(x, inputs) for x in rng.normal(size=(3, inputs.size))]).T
        if kind is ExactWhitening:  # Its derivatives are written by hand.
            check_grads(jax.jit(lambda x: target.unknowns(x, inputs)), (rng.normal(size=inputs.size),), 1, ["rev"])
    assert isinstance(whitening, kind)
    assert np.ptp(found - reported) < 1e-8 < 0.1 < np.ptp(found)


def test_a_jump_between_modes():
    rng = np.random.default_rng(0)
    modes, x = Modes.of(3, [(rng.normal(size=3), rng.normal(size=(3, 3))) for _ in range(2)]), rng.normal(size=3)
    with jax.enable_x64(True):
        jacobian = np.asarray(jax.jacfwd(lambda at: modes.jump(at, 1, 2)[0])(x))
    landing, log_jacobian = modes.jump(x, 1, 2)
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(log_jacobian)
    np.testing.assert_allclose(modes.jump(landing, 2, 1)[0], x)
