import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import and_slow
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.inference.steering import single, single_log_likelihood
from bayesweight.modeling.density import log_likelihood
from bayesweight.modeling.study import bind

KNOTS = np.array([0.2, 0.5, 0.9])


class Bumps(bw.Encoding):
    """With a NumPy constant that both precisions meet, and a loop."""

    def parameters(self):
        return (bw.Parameter("height"),)

    def log_resources(self, params, p):
        bumps = jnp.exp(-30 * (jnp.asarray(p)[:, None] - KNOTS) ** 2).sum(axis=1)
        return jax.lax.fori_loop(0, 2, lambda _, total: total + params["height"] * bumps, 0 * bumps)


@pytest.mark.parametrize("task", ["estimation", *and_slow("pricing", "choice")])
def test_single_precision_follows_the_exact_density_in_one_program(task):
    frame = bw.simulate("LILO", task=task, subjects=1, trials=40).frame.assign(block=["a", "b"] * 20)
    formulas = {"sigma": "~ block"} if task == "choice" else {}
    study = bind(bw.model(prior=bw.FreeP(), encoding=Bumps(), formulas=formulas), bw.read_trials(frame))
    data, z = study.pack(study.table.frame).arrays, np.random.default_rng(0).normal(0, 0.3, study.spec.size)

    def both(at, wide, narrow):
        pairs = ((log_likelihood, wide), (single_log_likelihood, narrow))
        return [jax.value_and_grad(lambda own, f=score, d=part: f(study.spec, own, d))(at) for score, part in pairs]

    with jax.enable_x64(True):
        exact, rough = jax.tree.map(np.asarray, jax.jit(both)(z, data, single(data)))
    assert 0 < abs(rough[0] - exact[0]) < 0.05
    assert_allclose(rough[1], exact[1], atol=0.01 * np.abs(exact[1]).max())


def test_the_loop_over_conditions_runs_in_single_precision():
    frame = bw.simulate("LILO", subjects=1, trials=40).frame.assign(block=["a", "b"] * 20)
    study = bind(bw.model("FreeP+FreeE", formulas={"sigma": "~ block"}), bw.read_trials(frame))
    data = single(study.pack(study.table.frame).arrays)
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(lambda z: single_log_likelihood(study.spec, z, data)))
        program = gradient.lower(np.zeros(study.spec.size)).as_text()
    exponentials = [line for line in program.splitlines() if "stablehlo.exponential" in line]
    assert "stablehlo.while" in program and exponentials
    assert [line for line in exponentials if "f64" in line] == []
