"""Each person's learned roughness, against closed forms for a quadratic log likelihood and against simulated truths."""

import jax
import numpy as np
import pytest
from helpers import estimation_design
from numpyro import handlers
from scipy.stats import multivariate_normal

import bayesweight as bw
from bayesweight.inference.coordinates import Coordinates, Marginal
from bayesweight.inference.optimiser import Information
from bayesweight.models.hierarchy import scaled, scaling

FINE = np.array([[0, 0, 1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 0, 0, 1, 1]], float)
AT = np.array([0.3, -0.2])
RNG = np.random.default_rng(0)
DESIGN, ANSWERS = RNG.normal(0, 3, (6, 8)), RNG.normal(0, 3, 6)  # A regression with noise of sd 1.


def marginal():
    design = DESIGN * scaling(FINE, AT)
    mode = np.linalg.solve(np.eye(8) + design.T @ design, design.T @ ANSWERS)
    return Marginal(mode, Information.of(design.T @ design), FINE, AT)


def coordinates():
    own = marginal()
    return Coordinates.of(own.z, own.curvature.symmetric_root, FINE, own.normal())


def exact_energy(roughness):
    design = DESIGN * scaling(FINE, roughness)
    return roughness @ roughness / 2 - multivariate_normal.logpdf(ANSWERS, cov=np.eye(6) + design @ design.T)


def test_the_marginal_and_its_derivatives_are_those_of_the_regression():
    here, steps = np.array([-0.7, 0.9]), 1e-5 * np.eye(2)
    value, gradient, hessian = marginal().energy(here)
    assert value - marginal().energy(AT)[0] == pytest.approx(exact_energy(here) - exact_energy(AT))
    slopes = [(exact_energy(here + step) - exact_energy(here - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    bends = [(marginal().energy(here + step)[1] - gradient) / 1e-5 for step in steps]
    np.testing.assert_allclose(hessian, bends, atol=1e-3)


def test_the_log_jacobian_is_that_of_the_map():
    own, points = coordinates(), np.random.default_rng(1).normal(size=(3, 10))
    with jax.enable_x64(True):
        exact = [np.linalg.slogdet(jax.jacfwd(lambda at: own.at(at)[0])(x))[1] for x in points]
    assert np.ptp(exact) > 0.1
    assert np.ptp(exact - own.at(points)[1]) < 1e-9


def test_the_coefficients_stay_standard_normal_as_one_roughness_moves():
    own = coordinates()
    own = own._replace(roughness=own.roughness._replace(root=np.eye(2)))
    x = np.c_[np.random.default_rng(2).normal(size=(5, 8)), np.full(5, -1.3), np.zeros(5)]
    z = own.at(x)[0]
    energies = np.sum((ANSWERS - scaled(FINE, z) @ DESIGN.T) ** 2, axis=1) + np.sum(z**2, axis=1)
    assert np.ptp(energies - np.sum(x**2, axis=1)) < 1e-8


def smooth_prior(p):
    return np.exp(-8 * (p - 0.5) ** 2)


def peaked_prior(p):
    return np.exp(1.5 * np.cos(10 * np.pi * p))


@pytest.fixture(scope="module")
def people():
    truths = {"prior": [smooth_prior, peaked_prior], "sigma": 0.04, "motor": 0.01}
    return bw.simulate("FreeP+UniformE", subjects=2, trials=600, spread=0, parameters=truths, seed=0)


@pytest.mark.slow
def test_a_smooth_person_and_a_rough_one_are_told_apart(people, tmp_path):
    fit = bw.fit(people, "FreeP+UniformE")
    smooth, rough = (row for _, row in fit.summary().iterrows())
    assert smooth["prior_roughness_upper"] < 0.5 < rough["prior_roughness_lower"]
    assert "prior_roughness" in fit.idata.posterior
    fit.save(tmp_path / "fit.nc")
    assert bw.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    mode = bw.fit(people, "FreeP+UniformE", method="map").summary()["prior_roughness"]
    assert mode.between(fit.summary()["prior_roughness_lower"], fit.summary()["prior_roughness_upper"]).all()


@pytest.mark.parametrize(
    ("settings", "learned"),
    [
        ({}, True),
        ({"terms": 16}, True),
        ({"amplitude": 2.5}, False),
        ({"length": 0.1}, False),
        ({"learn_roughness": False}, False),
        ({"amplitude": 1.0, "learn_roughness": True}, True),
    ],
)
def test_a_stated_process_holds_as_stated(settings, learned):
    model = bw.model("FreeP+UniformE", prior=settings)
    trials = bw.simulate("Linear", estimation_design(1), subjects=1)
    with jax.enable_x64(True):
        sites = handlers.trace(handlers.seed(bw.numpyro_model(trials, model), 0)).get_trace()
    sds = np.asarray(sites["prior"]["fn"].base_dist.scale)
    assert ("prior_roughness" in sites) == learned
    np.testing.assert_allclose(sds[:4], 1)
    np.testing.assert_allclose(sds[4:], sites["prior_roughness"]["value"] if learned else 1)


@pytest.mark.slow
def test_a_hierarchy_tells_one_rough_person_from_the_smooth_others(tmp_path):
    truths = {"prior": [*[smooth_prior] * 5, peaked_prior], "sigma": 0.04, "motor": 0.01}
    people = bw.simulate("FreeP+UniformE", subjects=6, trials=600, spread=0, parameters=truths, seed=0)
    fit = bw.fit(people, "FreeP+UniformE", pooling="partial", method="map")
    own, group, new = (fit.summary(level=level).filter(like="roughness") for level in ("subject", "group", "new"))
    assert own["prior_roughness_upper"].iloc[:5].max() < own["prior_roughness_lower"].iloc[5]
    assert group["prior_roughness_upper"].item() < min(
        new["prior_roughness_upper"].item(), own["prior_roughness"].max()
    )
    assert {"prior_roughness", "group_prior_roughness"} <= set(fit.idata.posterior)
    fit.save(tmp_path / "fit.nc")
    assert bw.load(tmp_path / "fit.nc").summary(level="new").equals(fit.summary(level="new"))

    result = fit._estimate
    span = next(block.span for block in result.study.spec.blocks if block.label == "prior")
    apart = (result.new_subject("") - result.posterior.group.draws[0])[:, span]
    standard = apart[:, 4:] / result.roughness(result.view("new"))["prior_roughness"]
    assert standard.std() == pytest.approx(apart[:, :4].std(), rel=0.15)


@pytest.mark.parametrize(("settings", "learned"), [({}, True), ({"amplitude": 2.5}, False)])
@pytest.mark.slow
def test_a_stated_process_holds_in_a_hierarchy_too(settings, learned):
    trials, model = bw.simulate("Linear", estimation_design(1), subjects=2), bw.model("FreeP+FreeE", prior=settings)
    with jax.enable_x64(True):
        named = bw.numpyro_model(trials, model, pooling="partial")
        sites = handlers.trace(handlers.seed(named, 0)).get_trace()
    sds = np.asarray(sites["prior"]["fn"].base_dist.scale)
    assert ("prior_roughness" in sites) == learned and "encoding_roughness" in sites
    np.testing.assert_allclose(sds[:, 4] / sds[:, 0], sites["prior_roughness"]["value"] if learned else 1)


@pytest.mark.parametrize("pooling", ["none", pytest.param("partial", marks=pytest.mark.slow)])
def test_studies_that_share_a_curve_share_its_roughness(pooling):
    count = 1 if pooling == "none" else 3
    studies = {name: bw.simulate("LILO", estimation_design(10), subjects=count, seed=ord(name)) for name in "ab"}
    joint = bw.fit_jointly(studies, "FreeP+FreeE", shared=["encoding"], pooling=pooling, method="map")
    one, other = (joint[name].summary().iloc[0] for name in studies)
    assert one["encoding_roughness"] == other["encoding_roughness"]
    assert one["prior_roughness"] != other["prior_roughness"]


def test_only_a_very_rough_curve_gets_a_warning():
    priors = [smooth_prior, lambda p: np.exp(6 * np.cos(12 * np.pi * p))]
    truths = {"prior": priors, "sigma": 0.04, "motor": 0.005}
    people = bw.simulate("FreeP+UniformE", subjects=2, trials=600, spread=0, parameters=truths, seed=0)
    (warning,) = (own for own in bw.fit(people, "FreeP+UniformE", method="map").warnings if "very rough" in own)
    assert [label in warning for label in people.subjects] == [False, True]
