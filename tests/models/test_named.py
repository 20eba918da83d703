"""The named NumPyro model, used as NumPyro's own tools use any model."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from helpers import LEVELS
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide, init_to_median, log_likelihood
from numpyro.infer.util import log_density
from numpyro.optim import Adam
from scipy import stats

import bayesweight as bw
from bayesweight.models.density import batches, total_log_likelihood
from bayesweight.models.generative import Centring, Hierarchy, pooled_log_density, pooled_unknowns, subject_energy
from bayesweight.models.hierarchy import Restriction
from bayesweight.models.study import bind

KEY = jax.random.PRNGKey(0)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def traced(model, values):
    return handlers.trace(handlers.substitute(model, values)).get_trace()


@pytest.mark.parametrize("task", ["estimation", "pricing", "choice"])
def test_it_is_the_density_that_fit_runs(task):
    """In standard units the prior is normal, so the two differ by the Jacobian, here from differences."""
    design = bw.simulate("LILO", task=task, subjects=1, trials=20).frame.drop(columns="subject")
    trials = bw.simulate("LILO", pd.concat([design] * 2), subjects=1)
    model = bw.model("GaussianP+UniformE", parameters={"sigma": dist.Uniform(0.02, 0.2), "prior_sd": 0.3})
    spec = bind(model, trials).spec
    z = np.random.default_rng(0).normal(0, 0.7, spec.size)

    def natural(at):
        return {block.label: spec.parameters(at, np.zeros(0))[block.label] for block in spec.free}

    steps = 1e-6 * np.eye(spec.size)
    slopes = (np.array([*natural(z + steps).values()]) - [*natural(z - steps).values()]) / 2e-6
    named = jax.jit(lambda: log_density(bw.numpyro_model(trials, model), (), {}, natural(z))[0])()
    data = bind(model, trials).pack(trials.frame).arrays
    plain = -jax.jit(lambda: subject_energy(spec, z, data, 0 * z, 1 + 0 * z))() - spec.size * np.log(2 * np.pi) / 2
    assert named + np.linalg.slogdet(slopes)[1] == pytest.approx(float(plain), abs=1e-5)


@pytest.mark.slow
def test_the_pooled_model_has_the_hierarchy_that_the_docs_state():
    design = pd.DataFrame({"p": np.tile(LEVELS, 2), "block": np.repeat(["a", "b"], 11)})
    trials = bw.simulate("LILO", design, subjects=3)
    model = bw.model("FreeP+UniformE", formulas={"motor": "~ block"})
    named = bw.numpyro_model(trials, model, pooling="partial")
    sites = handlers.trace(handlers.seed(named, 0)).get_trace()
    value = {name: np.asarray(site["value"]) for name, site in sites.items()}
    assert value["decoder"].shape == (3, 2, 1, 192) and value["prior"].shape == (3, 64)
    expected = {
        "sigma": stats.lognorm(value["sigma_spread"], 0.005, value["group_sigma"] - 0.005),
        "sigma_spread": stats.lognorm(0.7, scale=0.4 * 0.8),
        "motor:block[T.b]": stats.norm(value["group_motor:block[T.b]"], value["motor:block[T.b]_spread"]),
    }
    for name, oracle in expected.items():
        assert_allclose(sites[name]["fn"].log_prob(value[name]), oracle.logpdf(value[name]), rtol=1e-8)
    study, responses = bind(model, trials), sites["response"]["fn"]
    packed = batches(study.spec, [study.pack_pooled(study.frame_of(label)) for label in trials.subjects])
    as_fitted = total_log_likelihood(study.spec, responses.coefficients, {}, packed)
    assert responses.log_prob(value["response"]).sum() == pytest.approx(float(as_fitted))


def test_partial_centring_changes_the_density_by_its_jacobian_alone():
    """With a shift from problem effects, and against the hierarchy written out in SciPy."""
    design = bw.simulate("Linear", task="choice", subjects=1, trials=4).frame.drop(columns="subject")
    trials = bw.simulate("Linear", design, subjects=2)
    spec = bind(bw.model("Linear", utility="linear", choice_rule="relative"), trials).pooled_spec
    rng, size, levels = np.random.default_rng(0), spec.size, sum(spec.level_counts)
    restriction = Restriction(np.linalg.qr(rng.normal(size=(levels, 1))).Q, rng.normal(size=(size, 1)))
    hierarchy = Hierarchy(np.full((2, size), np.nan), restriction)
    shapes = {"hyper": size, "crossed_sds": 1, "crossed": levels, "group": size, "people": (2, size)}
    centrings = {level: Centring(rng.random(shapes[level]), rng.uniform(0.3, 2)) for level in list(shapes)[2:]}
    position, unravel = ravel_pytree({level: rng.normal(size=shape) for level, shape in shapes.items()})

    def unknowns(at):
        found = pooled_unknowns(spec, hierarchy, centrings, unravel(at))
        return ravel_pytree({level: found[level] for level in shapes})[0]

    value = jax.tree.map(np.asarray, unravel(jax.jit(unknowns)(position)))
    shift = restriction.shifts @ restriction.patterns.T @ value["crossed"]
    spreads = [prior.natural(own) for prior, own in zip(spec.hyperparameters.values(), value["hyper"])]
    expected = sum(stats.norm.logpdf(value[level]).sum() for level in ("hyper", "crossed_sds", "group"))
    expected += stats.norm.logpdf(value["crossed"], 0, 0.3 * np.exp(0.8 * value["crossed_sds"])).sum()
    expected += stats.norm.logpdf(value["people"], value["group"] + shift, spreads).sum()
    found = jax.jit(lambda at: pooled_log_density(spec, hierarchy, centrings, unravel(at), []))(position)
    assert found == pytest.approx(expected + np.linalg.slogdet(jax.jit(jax.jacfwd(unknowns))(position))[1])


@pytest.mark.slow
@pytest.mark.parametrize("task", ["estimation", "pricing", "choice"])
def test_responses_are_sampled_with_the_probabilities_that_they_are_given(task):
    design = bw.simulate("LILO", task=task, subjects=1, trials=3).frame.drop(columns="subject")
    trials = bw.simulate("LILO", design, subjects=2, resolution={"estimation": 0.1, "pricing": 10}.get(task))
    named = bw.numpyro_model(trials, "LILO")
    responses = handlers.trace(handlers.seed(named, 1)).get_trace()["response"]["fn"]
    draws = np.asarray(responses.sample(KEY, (600,)))
    commonest = stats.mode(draws, axis=0)
    chance = np.exp(responses.log_prob(commonest.mode))
    assert np.all(np.abs(commonest.count / 600 - chance) < 4 * np.sqrt(chance * (1 - chance) / 600) + 0.002)
    assert_allclose(np.exp(jax.jit(responses.log_prob)(commonest.mode)), chance)
    assert np.all(responses.log_prob(np.full(6, np.nan)) == -np.inf)


@pytest.mark.slow
def test_numpyros_tools_work_on_it(estimates):
    named = bw.numpyro_model(estimates, "LILO", pooling="partial")
    held = handlers.condition(named, {"gamma": 1.0, "intercept": 0.0, "motor": 0.001, "guess": 0.0})
    draws = Predictive(handlers.uncondition(named), num_samples=5)(KEY)
    assert draws["response"].shape == (5, len(estimates)) and draws["gamma"].shape == (5, 4)
    accurate = handlers.trace(handlers.seed(held, 0)).get_trace()["response"]["fn"].sample(KEY)
    assert np.abs(accurate - estimates.frame["p"].to_numpy()).max() < 0.11
    del draws["response"]
    scores = log_likelihood(named, draws)["response"]
    assert scores.shape == (5, len(estimates)) and np.all(scores < 0)
    guide = autoguide.AutoNormal(named, init_loc_fn=init_to_median)
    svi = SVI(named, guide, Adam(0.05), Trace_ELBO())
    losses = jax.lax.scan(lambda state, _: svi.update(state), svi.init(KEY), length=150)[1]
    assert losses[-10:].mean() < losses[:10].mean() - 100


@pytest.mark.slow
def test_second_derivatives_of_the_pooled_model_are_those_of_differences(estimates):
    model = bw.numpyro_model(estimates, "LILO", pooling="partial")
    sites = handlers.trace(handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_median)).get_trace()
    values = {name: s["value"] for name, s in sites.items() if s["type"] == "sample" and not s["is_observed"]}
    slope = jax.grad(lambda step: log_density(model, (), {}, values | {"gamma": values["gamma"] + step})[0])
    both = jax.jit(jax.value_and_grad(slope))
    assert both(0.0)[1] == pytest.approx(float(both(1e-6)[0] - both(-1e-6)[0]) / 2e-6, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "pooling", "people"), [("GaussianP+BoundedLOE", "none", 1), ("LILO", "partial", 6)])
def test_plain_nuts_agrees_with_fit(name, pooling, people):
    from arviz_stats import mcse

    trials = bw.simulate(name, pd.DataFrame({"p": np.tile(LEVELS, 15)}), subjects=people)
    model = bw.model(name, rounding=False)
    ours = bw.fit(trials, model, method="nuts", pooling=pooling).idata["posterior"].to_dataset()
    kernel = NUTS(
        bw.numpyro_model(trials, model, pooling=pooling),
        target_accept_prob=0.95,
        init_strategy=init_to_median,
    )
    chain = MCMC(kernel, num_warmup=500, num_samples=1500, num_chains=2, chain_method="sequential", progress_bar=False)
    chain.run(KEY)
    theirs = {key: values for key, values in chain.get_samples(group_by_chain=True).items() if key != "decoder"}
    for key, values in theirs.items():
        plain = ours[key].isel(draw=0, chain=0, drop=True).expand_dims(chain=2, draw=1500)
        plain = plain.copy(data=jnp.reshape(values, plain.shape).__array__())
        error = np.hypot(*(mcse(draws.to_dataset(name=key), method="median")[key] for draws in (plain, ours[key])))
        distance = abs(plain.median(["chain", "draw"]) - ours[key].median(["chain", "draw"])) / error
        print(key, float(distance.max()))
        assert float(distance.max()) < 4, key
