from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import estimation_design, one_subject
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import bayesweight as bw
from bayesweight.execution import runtime
from bayesweight.inference.optimiser import Surface
from bayesweight.models import predictions
from bayesweight.models.density import decoders

LABELS = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6) | st.sampled_from(
    ["007", "NA", "a b"]
)
SHARES = st.integers(0, 1000).map(lambda n: n / 1000)
ROWS = st.lists(st.tuples(LABELS, SHARES, SHARES), min_size=1, max_size=30)


def as_frame(rows):
    return pd.DataFrame(rows, columns=["subject", "p", "response"])


@given(
    ROWS,
    st.sampled_from([(",", "."), ("\t", "."), (";", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_write_then_read_gives_the_same_trials(tmp_path_factory, rows, marks, encoding):
    path = tmp_path_factory.mktemp("round-trip") / "study.csv"
    as_frame(rows).to_csv(path, index=False, sep=marks[0], decimal=marks[1], encoding=encoding)
    assert list(bw.read_trials(path).frame.itertuples(index=False, name=None)) == rows


@cache
def study(name, task):
    design = pd.concat([estimation_design(1), pd.DataFrame({"p": [0, 1]})]) if task == "estimation" else None
    return one_subject(name, design, task=task, trials=None if task == "estimation" else 30)


def coefficients(draw, size):
    """Anywhere within four prior sd, or typical of the prior."""
    typical = st.integers(0, 10**6).map(lambda seed: np.random.default_rng(seed).normal(0, 1.5, size))
    return draw.draw(arrays(float, size, elements=st.floats(-4, 4)) | typical)


@given(ROWS, st.randoms(use_true_random=False))
def test_row_order_does_not_change_what_is_fitted(rows, random):
    bound = study("FreeP+FreeE", "estimation").truth._study
    first, second = (bound.pack(as_frame(order)).arrays for order in (rows, random.sample(rows, len(rows))))
    assert jax.tree.all(jax.tree.map(np.array_equal, first, second))


@given(st.data())
def test_the_decoder_is_monotone_and_probabilities_sum_to_one(data):
    bound = study("FreeP+FreeE", "estimation").truth._study
    z = coefficients(data, bound.spec.size)
    bins = bound.pack(pd.DataFrame({"p": data.draw(SHARES), "response": np.arange(101) / 100}))
    assert np.diff(runtime.run(decoders, bound.spec, z, bins.arrays)).min() > -1e-12
    assert np.exp(predictions.row_log_probability(bound.spec, z[None], bins)).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["estimation", "pricing", "choice"])
@pytest.mark.parametrize("name", ["FreeP+FreeE", "BLO"])
@given(st.data())
def test_gradients_are_finite_over_the_priors_range(name, task, data):
    simulated = study(name, task)
    spec, packed = simulated.truth._study.spec, simulated.truth._study.pack(simulated.frame)
    surface = Surface(spec, packed.arrays, np.zeros(spec.size), np.ones(spec.size))
    point, _ = surface.measure(coefficients(data, spec.size), np.zeros(spec.size, bool))
    assert np.isfinite(point.energy)  # The search reports infinity unless the value and the gradient are finite.
    assert np.any(point.gradient != 0)
