"""The driver and its kernels alone, on distributions whose moments are known."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import digamma, polygamma

from bayesweight.execution.workers import drive_one, running
from bayesweight.inference.mcmc.driver import Chains, sample, warm_up
from bayesweight.inference.mcmc.kernels import Target
from bayesweight.inference.plan import Plan, default_effort, nuts_effort

COVARIANCE = np.array([[1.0, 2.7, 0.0], [2.7, 9.0, -0.1], [0.0, -0.1, 0.04]])
EFFORTS = {"mclmc": default_effort(Plan(draws=8000), 2), "nuts": nuts_effort(Plan("nuts", draws=2000, chains=2), 2)}
each_sampler = pytest.mark.parametrize("effort", EFFORTS.values(), ids=EFFORTS)


class Normal(Target):
    """Its data move it along the first axis, as rounding might."""

    def log_density(self, position, inputs, data):
        moved = position - data * np.array([1, 0, 0])
        return -moved @ np.linalg.inv(COVARIANCE) @ moved / 2


@dataclass(frozen=True)
class Funnel(Target):
    """Neal's: the log variance of the other coordinates is the first, whose sd is `width`."""

    width: float

    def log_density(self, position, inputs, data):
        first, others = position[0], position[1:]
        return -((first / self.width) ** 2) / 2 - jnp.sum(others**2 * jnp.exp(-first) + first) / 2


@dataclass(frozen=True)
class TwoModes(Target):
    """A quarter of the mass lies around 20, and is twice as wide."""

    jumps: bool

    def log_density(self, position, inputs, data):
        far = position - 20
        return jnp.logaddexp(np.log(0.75) - position @ position / 2, np.log(0.25 / 2**3) - far @ far / 8)

    def has_jumps(self, inputs):
        return jnp.array(self.jumps)

    def jump(self, position, inputs, uniforms):
        pair = (uniforms > 0.5).astype(int)
        centres, widths = jnp.array([0.0, 20.0])[pair], jnp.array([1.0, 2.0])[pair]
        return centres[1] + (position - centres[0]) * widths[1] / widths[0], 3 * jnp.log(widths[1] / widths[0])


class LogExponentials(Target):
    """Each coordinate is the log of an exponential variable: a long tail on one side, and a wall on the other."""

    def log_density(self, position, inputs, data):
        return jnp.sum(position - jnp.exp(position))


def sampled(target, effort, starts=None, data=0.0):
    starts = np.zeros((2, 3)) if starts is None else starts
    scale, rng = np.ones(starts.shape[1]), np.random.default_rng(0)
    chains = Chains(target, None, np.array(data), np.array(0.0), starts, scale, rng)
    with running(1) as runner:
        return drive_one(sample(drive_one(warm_up(chains, effort), runner), effort), runner)


def positions(found):
    return np.concatenate(found.draws.position)


def assert_normal(found):
    assert found.converged.all()
    whitened = np.linalg.solve(np.linalg.cholesky(COVARIANCE), positions(found).T)
    assert_allclose(whitened.mean(axis=1), 0, atol=0.1)
    assert_allclose(np.cov(whitened), np.eye(3), atol=0.15)


@each_sampler
def test_a_correlated_normal(effort):
    assert_normal(sampled(Normal(), effort))


@pytest.mark.parametrize("rounding", [0.3, np.nan])
def test_a_density_that_rounding_spoils_is_given_up_for_the_exact_one(rounding):
    assert_normal(sampled(Normal(), EFFORTS["mclmc"], data=rounding))


def test_mclmc_has_little_bias_on_a_skewed_target_of_many_coordinates():
    found = sampled(LogExponentials(), default_effort(Plan(draws=1000), 2), np.zeros((2, 300)))
    draws = positions(found)
    assert found.converged.all()
    assert found.draws.error.mean() == pytest.approx(5e-4, rel=0.3)
    assert draws.mean() == pytest.approx(digamma(1), abs=0.03)
    assert draws.std() == pytest.approx(np.sqrt(polygamma(1, 1)), rel=0.02)
    assert np.mean(draws > np.log(-np.log(0.05))) == pytest.approx(0.05, abs=0.005)


def test_a_large_energy_error_shortens_the_step_or_fails_the_fit():
    careless = default_effort(Plan(draws=2000), 2)._replace(tolerance=5e-3)
    one_round = sampled(Normal(), careless._replace(most_steps=1))
    assert one_round.mixing.ess_bulk.item() > 100 and not one_round.converged.any()
    mended = sampled(Normal(), careless)
    assert mended.converged.all() and mended.draws.error.mean() < 1.5e-3
    assert mended.draws.step_size.mean() < one_round.draws.step_size.mean()


@pytest.mark.slow
@each_sampler
def test_a_mild_funnel_is_sampled_and_a_deep_one_is_flagged(effort):
    found = sampled(Funnel(1.0), effort)
    assert found.converged.all()
    assert_allclose(np.quantile(positions(found)[:, 0], [0.05, 0.5, 0.95]), [-1.645, 0, 1.645], atol=0.25)
    assert not sampled(Funnel(6.0), effort._replace(most_steps=12_000), np.ones((2, 20))).converged.any()


@pytest.mark.parametrize("effort", [EFFORTS["mclmc"], pytest.param(EFFORTS["nuts"], marks=pytest.mark.slow)])
def test_two_modes_get_their_shares_by_jumps_and_are_flagged_without(effort):
    starts = np.repeat([[0.0], [20.0]], 3, axis=1)
    found = sampled(TwoModes(jumps=True), effort, starts)
    draws = positions(found)
    far = draws[:, 0] > 10
    assert found.converged.all() and far.mean() == pytest.approx(0.25, abs=0.03)
    assert_allclose([draws[~far].std(), draws[far].std()], [1, 2], rtol=0.06)
    assert not sampled(TwoModes(jumps=False), effort._replace(most_steps=2000), starts).converged.any()


def test_asking_for_more_draws_does_not_raise_the_bar():
    """The budget is too small for a fifth of the draws to be effective, and ample for a hundred."""
    found = sampled(Normal(), default_effort(Plan(draws=3000), 2)._replace(most_steps=1, thinning=1))
    assert 100 < found.mixing.ess_bulk.item() < 600
    assert found.converged.all()
