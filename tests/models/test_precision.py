"""A likelihood follows the precision of its trials. One NumPy constant in the wrong place would undo that silently."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import OBSERVERS, RIVALS, and_slow
from jax.extend.core import jaxprs_in_params
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.models.density import log_likelihood, single
from bayesweight.models.study import bind

KNOTS = np.array([0.2, 0.5, 0.9])
TASKS = ["estimation", "pricing", "choice"]
OPTIONS = [
    {"decoder": "median", "report_noise": "both", "reversals": True, "choice_rule": "plain", "noise": "constant"},
    {"decoder": "mode", "report_noise": "log_odds", "rounding": False, "lapses": False, "choice_weight": "mean"},
    {"formulas": {"sigma": "~ block", "prior": "~ trial"}, "parameters": {"sigma": "Uniform(0.02, 0.2)"}},
]


class Bumps(bw.Encoding):
    """With a NumPy constant that both precisions meet, and a loop."""

    def parameters(self):
        return (bw.Parameter("height"),)

    def log_resources(self, params, p):
        bumps = jnp.exp(-30 * (jnp.asarray(p)[:, None] - KNOTS) ** 2).sum(axis=1)
        return jax.lax.fori_loop(0, 2, lambda _, total: total + params["height"] * bumps, 0 * bumps)


@pytest.fixture(scope="module", params=TASKS)
def trials(request):
    frame = bw.simulate("LILO", task=request.param, subjects=1, trials=20).frame
    if request.param == "pricing":
        frame.loc[::3, "low"] = -40
    return bw.read_trials(pd.concat([frame.assign(block=name) for name in "ab"]).assign(trial=range(40)))


def in_float64(jaxpr, size):
    """The operations on arrays of float64, other than those on the `size` coefficients or on a curve's."""
    for equation in jaxpr.eqns:
        inner = list(jaxprs_in_params(equation.params))
        for own in inner:
            yield from in_float64(own, size)
        for value in (variable.aval for variable in equation.outvars if not inner):
            if value.dtype == np.float64 and not value.weak_type and value.size > 1 and value.size not in size:
                yield f"{equation.primitive.name} {value.shape}"


def test_no_part_falls_back_to_float64(trials):
    models = [bw.model(name) for name in [*OBSERVERS[::6], OBSERVERS[-1], *RIVALS]]
    for model in models + [bw.model("FreeP+FreeE", **options) for options in OPTIONS]:
        study = bind(model, trials)
        data, spec = single(study.pack(study.table.frame).arrays), study.spec
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(partial(log_likelihood, spec))(np.zeros(spec.size), data)
        assert traced.out_avals[0].dtype == np.float32, model
        of_parameters = {
            block.size * rows for block in spec.blocks for rows in (1, len(data.spanning.times) if data.spanning else 0)
        }
        assert list(in_float64(traced.jaxpr, of_parameters)) == [], model


@pytest.mark.parametrize("trials", [TASKS[0], *and_slow(*TASKS[1:])], indirect=True)
def test_single_precision_follows_the_exact_density(trials):
    study = bind(bw.model(prior=bw.FreeP(), encoding=Bumps(), formulas={"sigma": "~ block"}), trials)
    data, z = study.pack(study.table.frame).arrays, np.random.default_rng(0).normal(0, 0.3, study.spec.size)
    scored = jax.value_and_grad(partial(log_likelihood, study.spec))
    with jax.enable_x64(True):
        exact, rough = jax.tree.map(
            np.asarray, jax.jit(lambda at, *both: [scored(at, own) for own in both])(z, data, single(data))
        )
    assert 0 < abs(rough[0] - exact[0]) < 0.05
    assert_allclose(rough[1], exact[1], atol=0.01 * np.abs(exact[1]).max())


@pytest.mark.parametrize("wild", [{"lapse": 20}, {"contrast": 5, "scaling": 4, "sensitivity": 3}], ids=str)
def test_a_wild_chooser_has_a_finite_gradient_in_single_precision(wild):
    """Chains pass through such values for people whose choices say nothing. They are in prior sd."""
    gambles = {"a_high": 50, "a_p": [0.5, 0.51], "a_low": -20, "b_high": 50.1, "b_p": 0.5, "b_low": -20.1}
    study = bind(bw.model("FreeP+FreeE"), bw.read_trials(pd.DataFrame(gambles | {"subject": "a", "chose_b": [0, 1]})))
    z = np.concatenate([np.full(block.size, float(wild.get(block.label, 0))) for block in study.spec.blocks])
    with jax.enable_x64(True):
        scored = jax.jit(jax.value_and_grad(partial(log_likelihood, study.spec)))
        value, gradient = scored(z, single(study.pack(study.table.frame).arrays))
    assert np.isfinite(value) and np.isfinite(gradient).all()
