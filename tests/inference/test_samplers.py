"""The samplers alone, on distributions whose moments are known."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import digamma, polygamma

from bayesweight.execution.procedures import drive_one
from bayesweight.execution.workers import running
from bayesweight.inference.mcmc.adaptive import Chains, LangevinChains, LongChains, ShortChains, sample
from bayesweight.inference.mcmc.diagnostics import bulk_ess
from bayesweight.inference.mcmc.hmc import run_hmc
from bayesweight.inference.mcmc.langevin import run_langevin
from bayesweight.inference.mcmc.metric import Metric
from bayesweight.inference.mcmc.target import Run, Target

COVARIANCE = np.array([[1.0, 2.7, 0.0], [2.7, 9.0, -0.1], [0.0, -0.1, 0.04]])
SCHEDULES = {"hmc": lambda: ShortChains(4000), "nuts": lambda: LongChains(2000, 200, 0.85, hierarchy=False)}
each_sampler = pytest.mark.parametrize("schedule", SCHEDULES.values(), ids=SCHEDULES)


@dataclass(frozen=True)
class Normal(Target):
    """Its surrogate is the same normal, moved by `error` along the first axis."""

    error: float = 0.0

    def energy(self, x, inputs):
        return x @ np.linalg.inv(COVARIANCE) @ x / 2

    @property
    def has_surrogate(self):
        return bool(self.error)

    def surrogate_energy(self, x, inputs):
        return self.energy(x - np.array([self.error, 0, 0]), inputs)

    def closer(self, inputs):
        return replace(self, error=0.0), inputs

    def values(self, x, inputs):
        return {"x": x, "first": x[0]}


@dataclass(frozen=True)
class Funnel(Target):
    """Neal's: the log variance of the other coordinates is the first, whose sd is `width`."""

    width: float

    def energy(self, x, inputs):
        return (x[0] / self.width) ** 2 / 2 + jnp.sum(x[1:] ** 2 * jnp.exp(-x[0]) + x[0]) / 2


@dataclass(frozen=True)
class TwoModes(Target):
    """A quarter of the mass lies around 20, and is twice as wide."""

    jumps: bool

    def energy(self, x, inputs):
        return -jnp.logaddexp(np.log(0.75) - x @ x / 2, np.log(0.25 / 2**3) - (x - 20) @ (x - 20) / 8)

    def starts(self, inputs, count, rng):
        return [np.full(3, 20.0 * (chain % 2)) for chain in range(count)]

    def mode_count(self, inputs):
        return 1 + self.jumps

    def jump(self, x, inputs, pair):
        centres, widths = jnp.array([0.0, 20.0])[pair], jnp.array([1.0, 2.0])[pair]
        return centres[1] + (x - centres[0]) * widths[1] / widths[0], 3 * jnp.log(widths[1] / widths[0])


@dataclass(frozen=True)
class LogExponentials(Target):
    """Each coordinate is the log of an exponential variable: a long tail on one side, and a wall on the other."""

    def energy(self, x, inputs):
        return jnp.sum(jnp.exp(x) - x)


class Overflowing(Normal):
    """Its surrogate is not finite in one tail."""

    def surrogate_energy(self, x, inputs):
        return jnp.where((x[0] > 1) & self.has_surrogate, np.nan, self.energy(x, inputs))


class Thrifty(Normal):
    """It allows one round, and is judged by a variable that changes only on every eighth draw."""

    def budget(self, passed):
        return 1

    def watched(self, values, every):
        return [np.repeat(values["x"][:, ::8, :1], 8, axis=1)]


def sampled(target, schedule, size=3):
    with running(1) as runner:
        found = drive_one(sample(Chains.on(target, np.zeros(size), 2, np.random.default_rng(0)), schedule), runner)
    return found.values["x"].reshape(-1, size), bool(found.converged.all())


def assert_normal(draws):
    whitened = np.linalg.solve(np.linalg.cholesky(COVARIANCE), draws.T)
    assert_allclose(whitened.mean(axis=1), 0, atol=0.1)
    assert_allclose(np.cov(whitened), np.eye(3), atol=0.15)


@pytest.mark.parametrize("schedule", [*SCHEDULES.values(), lambda: LangevinChains(4000)], ids=[*SCHEDULES, "langevin"])
def test_a_correlated_normal(schedule):
    draws, converged = sampled(Normal(), schedule())
    assert converged
    assert_normal(draws)


@each_sampler
@pytest.mark.parametrize(("error", "kept"), [(0.08, True), (2.0, False)])
def test_a_surrogate_leaves_the_draws_exact_and_is_given_up_if_it_is_far_off(schedule, error, kept, monkeypatch):
    """Unless it were corrected, even the smaller error would move the mean by a fifth of a conditional sd."""
    targets, jobs = [], Chains.jobs
    monkeypatch.setattr(Chains, "jobs", lambda chains, *run: targets.append(chains.target) or jobs(chains, *run))
    draws, converged = sampled(Normal(error), schedule())
    assert converged and (targets[0].has_surrogate, targets[-1].has_surrogate) == (True, kept)
    assert_normal(draws)


@pytest.mark.slow
@each_sampler
def test_a_mild_funnel_is_sampled_and_a_deep_one_is_flagged(schedule):
    draws, converged = sampled(Funnel(1.0), schedule())
    assert converged
    assert_allclose(np.quantile(draws[:, 0], [0.05, 0.5, 0.95]), [-1.645, 0, 1.645], atol=0.25)
    assert not sampled(Funnel(6.0), schedule(), size=20)[1]


@each_sampler
@pytest.mark.slow
def test_two_modes_get_their_shares_by_jumps_and_are_flagged_without(schedule):
    draws, converged = sampled(TwoModes(jumps=True), schedule())
    far = draws[:, 0] > 10
    assert converged and far.mean() == pytest.approx(0.25, abs=0.03)
    assert_allclose([draws[~far].std(), draws[far].std()], [1, 2], rtol=0.06)
    assert not sampled(TwoModes(jumps=False), schedule())[1]


def test_langevin_dynamics_have_little_bias_on_a_skewed_target_of_many_coordinates():
    draws, converged = sampled(LogExponentials(), LangevinChains(1000), size=300)
    assert converged
    assert draws.mean() == pytest.approx(digamma(1), abs=0.03)
    assert draws.std() == pytest.approx(np.sqrt(polygamma(1, 1)), rel=0.02)
    assert np.mean(draws > np.log(-np.log(0.05))) == pytest.approx(0.05, abs=0.005)


def test_langevin_dynamics_give_up_a_surrogate_that_overflows():
    draws, converged = sampled(Overflowing(1.0), LangevinChains(4000))
    assert converged
    assert_normal(draws)


@pytest.mark.slow
def test_langevin_dynamics_follow_a_funnel_into_its_neck():
    draws, converged = sampled(Funnel(1.5), LangevinChains(10_000))
    assert converged
    assert_allclose(np.quantile(draws[:, 0], [0.05, 0.5, 0.95]) / 1.5, [-1.645, 0, 1.645], atol=0.15)


@pytest.mark.parametrize("schedule", [ShortChains, LangevinChains])
def test_asking_for_more_draws_does_not_raise_the_bar(schedule):
    """The budget is too small for a fifth of the draws to be effective, and ample for a hundred."""
    with running(1) as runner:
        chains = Chains.on(Thrifty(), np.zeros(3), 2, np.random.default_rng(0))
        found = drive_one(sample(chains, schedule(1500)), runner)
    assert 100 < found.mixing.ess_bulk.item() < 300
    assert found.converged.all()


def test_rounds_that_were_thinned_differently_are_joined_at_one_spacing():
    start = Normal(), np.zeros(3), Metric.identity(3), np.zeros(3), np.array([1, 2], np.uint32)
    with running(1) as runner:
        short, long = runner.map(run_hmc, [(*start, Run(0.1, 0.8, 2.0, 0, 40, every)) for every in (1, 4)], "")
    joined = ShortChains(25).judged(Normal(), [[short], [long]])[0]
    expected = np.concatenate([short.values["x"][::4], long.values["x"]])[None]
    assert joined.mixing.ess_bulk.item() == pytest.approx(bulk_ess(expected).min())


def test_langevin_dynamics_flag_two_modes():
    assert not sampled(TwoModes(jumps=False), LangevinChains(500))[1]


@pytest.mark.parametrize("kernel", [run_hmc, run_langevin])
def test_thinning_keeps_every_value_of_the_same_paths_and_the_diagnostics_of_all(kernel):
    jobs = [
        (Normal(), np.zeros(3), Metric.identity(3), np.zeros(3), np.array([1, 2], np.uint32), run)
        for run in (Run(0.1, 0.8, 2.0, 10, 60), Run(0.1, 0.8, 2.0, 10, 20, thinning=3))
    ]
    with running(1) as runner:
        whole, thinned = runner.map(kernel, jobs, "")
    for name in ("x", "first"):
        assert_array_equal(thinned.values[name], whole.values[name][2::3])
    assert_array_equal(thinned.info, whole.info)
