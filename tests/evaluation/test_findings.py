from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from helpers import and_slow, estimation_design
from numpy.testing import assert_allclose

import bayesweight as bw
from bayesweight.evaluation.effects import mean_over_people
from bayesweight.evaluation.findings import contest
from bayesweight.evaluation.findings.claims import UShape
from bayesweight.evaluation.findings.contest import AS_FITTED, Contest, Margin, Settings, on_quick_grid
from bayesweight.execution.workers import Runner, running
from bayesweight.inference.plan import Plan
from bayesweight.models import predictions
from bayesweight.models.study import bind
from bayesweight.results.estimate import Estimate, make_unit
from bayesweight.results.fits import estimate_of
from bayesweight.results.fitting import run_fit

ROWS = ["distortion", "u_shaped_encoding", "non_uniform_prior", "prior_matches_encoding"]
MODEL = bw.model("LILO", rounding=False, formulas={"intercept": "~ block"})
HALF_GAIN = np.arange(50) % 2 - 0.5  # Every other person gains, and the rest lose as much.


def study(gamma, effect):
    design = estimation_design(12).assign(block=np.resize([0, 1], 132))
    truth = {"gamma": gamma, "intercept": 0.0, "intercept:block": effect}
    return bw.fit(bw.simulate(MODEL, design, subjects=6, parameters=truth, spread=0.2), MODEL)


@pytest.mark.slow
def test_a_distortion_and_an_effect_are_supported_where_they_are_there_and_nowhere_else():
    there, absent = bw.findings(study(0.6, 0.4)), bw.findings(study(1.0, 0.0))
    assert list(there.index) == [*ROWS, "intercept:block"]
    assert there["verdict"].tolist() == ["supported", *["undecided"] * 3, "supported"]
    assert "beats its best rival, Linear" in there.loc["distortion", "evidence"]
    assert "no encoding or prior" in there.loc["u_shaped_encoding", "evidence"]
    assert "supported" not in absent["verdict"].tolist()


def test_nothing_is_supported_without_rivals_checks_or_a_design(free):
    quick = bw.findings(free, refit=False)
    assert set(quick["verdict"]) == {"undecided"} and set(quick["failed"]) <= {"checks", "not run"}
    middling = bw.fit(
        free.trials.subset(free.trials.frame["p"].between(0.1, 0.9).to_numpy()), "FreeP+FreeE", method="map"
    )
    found = bw.findings(middling, claims=["u_shaped_encoding"]).iloc[0]
    assert found["failed"] == "design" and "0.05 or less" in found["evidence"]
    pooled = bw.fit(free.trials, "LILO", method="map", pooling="partial")
    assert bw.findings(pooled).loc["distortion", "failed"] == "checks"


def test_rivals_get_the_setting_that_argues_the_claim(free):
    class DriftWins:
        def prepare(self, entrants, label):
            pass

        def margin(self, one, other, most_folds):
            return Margin(100.0 * bool(one.study.model.structure.drift), 1.0, 100)

    rivals = UShape().rivals(Settings(estimate_of(free).study, DriftWins()))
    assert all(rival.study.model.structure.drift for rival in rivals)
    assert {rival.study.model.reports.report_noise for rival in rivals} == {"constant", "both"}
    assert {rival.study.model.decoder for rival in rivals} == {"mean", "median", "mode"}


@dataclass
class StubPosterior:
    optima: list = field(default_factory=list)


def stubbed_settings(monkeypatch, gains, personal=HALF_GAIN):
    """For 50 people. Each trial under another decoder scores its entry in `gains`, plus its person's own gain."""

    def log_predictive(result, trials, new_subjects, runner):
        decoder = result.study.model.decoder
        return gains.get(decoder, 0.0) + (decoder != "mean") * personal[trials.frame["subject"].astype(int)]

    monkeypatch.setattr(contest, "run_fit", lambda study, plan, *_: Estimate(study, plan, StubPosterior()))
    monkeypatch.setattr(contest, "log_predictive", log_predictive)
    frame = pd.concat([estimation_design(4).assign(subject=number, response=0.5) for number in range(50)])
    everyone = bw.read_trials(frame, resolution=0.01)
    result = Estimate(bind(bw.model("GaussianP+UniformE"), everyone), Plan("map"), StubPosterior())
    return Settings(result.study, Contest(result, Runner(None, local=True, progress=False, checkpoints=None)))


def test_a_plain_difference_is_settled_by_twelve_people_and_a_tie_by_everyone(monkeypatch):
    settings = stubbed_settings(monkeypatch, {"median": 2.0})
    plain, entrants = settings.entrant(AS_FITTED), {own.name: settings.entrant(own) for own in settings.tried}
    clear, tie = (settings.contest.margin(entrants[f"a {name} decoder"], plain, 1) for name in ("median", "mode"))
    assert clear.won and clear.trials == 12 * 11
    assert tie.nats == 0 and tie.trials == 50 * 11
    assert [len(fit.study.trials.subjects) for fit in settings.contest.first_fits(plain)] == [12, 50]


def test_the_best_setting_is_not_the_one_that_was_scored_on_most_people(monkeypatch):
    settings = stubbed_settings(monkeypatch, {"median": 0.3, "mode": 0.9})
    median, mode = (settings._margin(own, AS_FITTED) for own in settings.tried if "decoder" in own.options)
    assert median.won and median.nats > mode.nats
    assert settings.best.options == {"decoder": "mode"}
    assert UShape().rivals(settings)[-1].name == "FreeW"  # It has no decoder to be named for.


@pytest.mark.slow
def test_looking_after_each_batch_seldom_makes_a_tie_a_win(monkeypatch):
    rng, wins = np.random.default_rng(0), []
    for _ in range(400):
        settings = stubbed_settings(monkeypatch, {}, rng.normal(size=50))
        median = settings.entrant(next(own for own in settings.tried if "decoder" in own.options))
        wins.append(settings.contest.margin(median, settings.entrant(AS_FITTED)).won)
    print("ties that were won:", sum(wins), "of 400")
    assert np.mean(wins) <= 0.05  # One look would win 2.5%.


@pytest.mark.parametrize(("posterior_sd", "sure"), [(0.1, True), (0.9, False)])
def test_what_people_owe_to_the_prior_does_not_average_out(posterior_sd, sure):
    """Two hundred people whose estimates all lean the same way, under a prior with an sd of 1."""
    draws = np.random.default_rng(0).normal(0.3, posterior_sd, (400, 200))
    assert (mean_over_people(draws, prior_sd=1.0)[1] > 0) == sure
    assert mean_over_people(draws)[1] > 0


RIVALS = [
    ("FreeP+UniformE", {}),
    ("GaussianP+BoundedLOE", {"decoder": "median"}),
    ("UniformP+FreeE", {"decoder": "mode"}),
    ("FreeP+PriorMatchedE", {}),
]


@pytest.mark.parametrize("task", ["estimation", *and_slow("pricing", "choice")])
def test_a_nested_rival_gives_the_same_probabilities_in_one_program(task):
    trials = bw.simulate("GaussianP+BoundedLOE", task=task, subjects=1, trials=60)
    trials = bw.read_trials(trials.frame.assign(trial=np.arange(len(trials))), task=task)
    drift = "trial" if task == "pricing" else None
    fitted, specs = bind(bw.model("FreeP+FreeE", drift=drift), trials), set()
    for name, options in RIVALS[: 3 if task == "choice" else None]:
        rival = bind(bw.model(name, drift=drift, **options), trials)
        wider, frame = contest.nested(rival, fitted), rival.table.frame
        unit, coefficients = make_unit(wider, "", frame), np.random.default_rng(0).normal(0, 0.5, rival.spec.size)
        same = unit.mean.copy()
        same[unit.scale > 0] = coefficients
        apart, within = (
            predictions.row_log_probability(study.spec, values[None], study.pack(frame))
            for study, values in ((rival, coefficients), (wider, same))
        )
        assert_allclose(within, apart, atol=1e-8)
        specs.add(wider.spec)
    assert len(specs) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), RIVALS)
def test_a_nested_rival_reaches_the_same_optimum(free, name, options):
    rival = bind(bw.model(name, **options), free.trials)
    wider = contest.nested(rival, estimate_of(free).study)
    plan = Plan("map", starts=rival.spec.weighting.starts)
    with running(None) as runner:
        apart, within = (run_fit(study, plan, runner).posterior for study in (rival, wider))
    assert_allclose(within.log_likelihood, apart.log_likelihood, atol=0.3)
    assert_allclose(within.edf, apart.edf, atol=0.3)


@pytest.mark.parametrize(("sigma", "nodes", "expected"), [(0.06, None, 96), (0.008, None, 192), (0.06, 192, 192)])
def test_rivals_get_fewer_nodes_only_where_people_are_noisy_and_no_grid_was_stated(sigma, nodes, expected):
    truth = {"sigma": sigma, "motor": 0.002}
    trials = bw.simulate("GaussianP+BoundedLOE", estimation_design(30), subjects=2, parameters=truth, spread=0)
    fit = bw.fit(trials, bw.model("FreeP+FreeE", nodes=nodes), method="map")
    assert on_quick_grid(estimate_of(fit)).spec.weighting.nodes == expected
