"""Figures on real data. Each test prints what it measured: run with -s to see it."""

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from common import every_fifth, jdb

import bayesweight as bw
from bayesweight.models import predictions
from bayesweight.models.study import bind

pytestmark = pytest.mark.slow
MODEL = "FreeP+FreeE"


@pytest.fixture(scope="module")
def percents(real_data):
    return bw.read_trials(real_data / "zhang2020", task="estimation", resolution=0.01)


def held_out_fifth(trials):
    held = every_fifth(trials)
    return trials.subset(~held), trials.subset(held)


def held_out(train, test, **options):
    fit = bw.fit(train, MODEL, method="map", **options)
    return fit, -fit.log_likelihood(test).sum()


def test_estimation_held_out(percents):
    fit, nll = held_out(*held_out_fifth(percents))
    index = fit.summary()["u_index"]
    print(f"estimation: {nll:.0f} nats; U index median {index.median():.2f}, above 1 for {(index > 1).sum()}")
    assert nll <= 29_300
    assert (index > 1).sum() >= 82
    assert index.median() > 3


def test_estimation_held_out_by_the_default(percents):
    train, test = held_out_fifth(percents)
    fit = bw.fit(train, MODEL)
    nll = -fit.log_likelihood(test).sum()
    print(f"estimation by the default: {nll:.0f} nats; {fit.summary()['status'].value_counts().to_dict()}")
    assert nll <= 29_050


def test_blo_converges_for_everyone(real_data):
    trials = bw.read_trials(real_data / "zhang2020", task="estimation")
    assert (bw.fit(trials, "BLO").summary()["status"] == "ok").all()


@pytest.fixture(scope="module")
def on_finer_grids(real_data):
    """The fit, and how much each person's log likelihood changes on grids four times finer."""
    trials = bw.read_trials(real_data / "zhang2020", task="estimation")
    fit, fine = bw.fit(trials, MODEL, method="map"), bind(bw.model(MODEL, cells=512, nodes=768), trials)
    posterior = fit._estimate.posterior
    finer = [
        predictions.row_log_probability(fine.spec, mode[None], fine.pack(fine.frame_of(label))).sum()
        for label, mode in zip(trials.subjects, posterior.mode)
    ]
    changes = abs(finer - posterior.log_likelihood)
    print(f"finer grids: median {np.median(changes):.2f}, worst {changes.max():.2f} nats")
    return fit, pd.Series(changes, trials.subjects)


@pytest.mark.xfail(reason="Unmet for two people with very rough priors: see docs/validation.md.")
def test_grids_four_times_finer_change_little(on_finer_grids):
    assert on_finer_grids[1].max() < 0.5


def test_everyone_whom_the_grid_misjudges_is_named(on_finer_grids):
    fit, changes = on_finer_grids
    (warning,) = (own for own in fit.warnings if "very rough" in own)
    assert [label for label in changes.index if label in warning] == list(changes.index[changes >= 0.5])


@pytest.mark.parametrize("name", ["BLO", "FreeP+PriorMatchedE", MODEL])
def test_default_starts_find_the_best_optimum(percents, name):
    trials = percents.subset(subjects=percents.subjects[3::6])
    usual, many = (bw.fit(trials, name, method="map", starts=starts)._estimate.posterior for starts in (None, 60))
    missed = [np.array([own.log_likelihood - own.z @ own.z / 2 for own in fit.optima]) for fit in (many, usual)]
    missed = missed[0] - missed[1]
    print(f"{name}: 60 starts gain {missed.mean():.2f} nats a subject, {missed.max():.2f} at most")
    assert missed.mean() < 0.5


def test_pricing_held_out(real_data):
    _, nll = held_out(*held_out_fifth(bw.read_trials(real_data / "zhang2020", task="pricing")))
    print(f"pricing: {nll:.0f} nats")
    assert nll <= 9_000


SMALL_GAIN = pytest.mark.xfail(reason="People change after their first trials, so no fit of those predicts well.")


@pytest.mark.parametrize("which", ["random", pytest.param("first", marks=SMALL_GAIN)])
def test_pooling_helps_with_40_trials(percents, which):
    train, test = held_out_fifth(percents)
    frame = train.frame.sample(frac=1, random_state=0) if which == "random" else train.frame
    train = train.subset(frame.groupby("subject").cumcount().sort_index() < 40)
    separate, pooled = (held_out(train, test, pooling=pooling, draws=200)[1] for pooling in ("none", "partial"))
    print(f"{which} 40 trials: separate {separate:.0f}, pooled {pooled:.0f} nats")
    assert separate - pooled >= 400


def test_default_nuts_on_one_subject(percents):
    fit = bw.fit(percents.subset(subjects=["ExpJDB_S01"]), MODEL, method="nuts")
    summary = fit.summary().iloc[0]
    print(f"one subject: R-hat {summary.r_hat:.3f}, ESS {summary.ess_bulk:.0f}, divergences {summary.divergences}")
    assert summary["r_hat"] <= 1.01
    assert summary["divergences"] < 40
    assert bw.compare([fit])["elpd_loo"].item() == pytest.approx(arviz_stats.loo(fit.idata).elpd, abs=1e-6)


def test_the_default_against_nuts_on_ten_subjects(percents):
    trials = percents.subset(subjects=percents.subjects[::9])
    fits = {method: bw.fit(trials, MODEL, method=method) for method in ("nuts", "auto", "map", "svi")}
    loo = bw.compare(fits, by_subject="loo") / -2
    gaps, widths = (
        loo.sub(loo["nuts"], axis=0),
        {method: width_ratios(fit, fits["nuts"], "subject") for method, fit in fits.items()},
    )
    print(pd.DataFrame(widths).round(2), gaps.agg(["mean", "min", "max"]).round(1), sep="\n")
    print(bw.compare(fits)[["p_loo", "pareto_k_high", "refitted", "approximate"]])
    print({method: fit.summary()["status"].value_counts().to_dict() for method, fit in fits.items()})
    assert gaps["auto"].abs().max() < 2
    assert all(0.85 < ratio < 1.2 for ratio in widths["auto"].values())
    assert (fits["nuts"].summary()["status"] == "ok").all()


def width_ratios(fit, reference, level):
    """The median width of 90% bands, over the reference's."""
    own, other = (each.curves(level=level, interval=0.9, decompose=False) for each in (fit, reference))
    return {
        name: float(
            ((own[f"{name}_upper"] - own[f"{name}_lower"]) / (other[f"{name}_upper"] - other[f"{name}_lower"])).median()
        )
        for name in ("resources", "prior", "weight")
    }


def test_the_pooled_default_converges_on_estimates_as_recorded(real_data):
    assert bw.fit(jdb(None), MODEL, pooling="partial").summary(level="group")["status"].item() == "ok"
