"""Figures on real data. Each test prints what it measured: run with -s to see it."""

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from common import every_fifth

import bayesweight as bw
from bayesweight.evaluation.cross_validation import _folds
from bayesweight.modeling import predictions
from bayesweight.modeling.study import bind

pytestmark = pytest.mark.slow
MODEL = "FreeP+FreeE"


@pytest.fixture(scope="module")
def percents(real_data):
    return bw.read_trials(real_data / "zhang2020", task="estimation", resolution=0.01)


def held_out_fifth(trials):
    held = every_fifth(trials)
    return trials.subset(~held), trials.subset(held)


def held_out(train, test, **options):
    fit = bw.fit(train, MODEL, **options)
    return fit, -fit.log_likelihood(test).sum()


def test_estimation_held_out(percents):
    fit, nll = held_out(*held_out_fifth(percents))
    index = fit.summary()["u_index"]
    print(f"estimation: {nll:.0f} nats; U index median {index.median():.2f}, above 1 for {(index > 1).sum()}")
    assert nll <= 29_300
    assert (index > 1).sum() >= 82
    assert index.median() > 3


def test_grids_four_times_finer_change_little(real_data):
    trials = bw.read_trials(real_data / "zhang2020", task="estimation")
    posterior, fine = bw.fit(trials, MODEL)._estimate.posterior, bind(bw.model(MODEL, cells=512, nodes=768), trials)
    finer = [
        predictions.row_log_probability(fine.spec, mode[None], fine.pack(fine.frame_of(label))).sum()
        for label, mode in zip(trials.subjects, posterior.mode)
    ]
    changes = abs(finer - posterior.log_likelihood)
    print(f"finer grids: median {np.median(changes):.2f}, worst {changes.max():.2f} nats")
    assert changes.max() < 0.5


@pytest.mark.parametrize("name", ["BLO", "FreeP+PriorMatchedE", MODEL])
def test_default_starts_find_the_best_optimum(percents, name):
    trials = percents.subset(subjects=percents.subjects[3::6])
    usual, many = (bw.fit(trials, name, starts=starts)._estimate.posterior for starts in (None, 60))
    missed = [fit["log_likelihood"] - np.sum(fit["mode"] ** 2, axis=1) / 2 for fit in (many, usual)]
    missed = missed[0] - missed[1]
    print(f"{name}: 60 starts gain {missed.mean():.2f} nats a subject, {missed.max():.2f} at most")
    assert missed.mean() < 0.5


def test_pricing_held_out(real_data):
    _, nll = held_out(*held_out_fifth(bw.read_trials(real_data / "zhang2020", task="pricing")))
    print(f"pricing: {nll:.0f} nats")
    assert nll <= 9_000


@pytest.mark.parametrize("which", ["random", "first"])
def test_pooling_helps_with_40_trials(percents, which):
    train, test = held_out_fifth(percents)
    frame = train.frame.sample(frac=1, random_state=0) if which == "random" else train.frame
    train = train.subset(frame.groupby("subject").cumcount().sort_index() < 40)
    separate, pooled = (held_out(train, test, pooling=pooling, draws=200)[1] for pooling in ("none", "partial"))
    print(f"{which} 40 trials: separate {separate:.0f}, pooled {pooled:.0f} nats")
    assert separate - pooled >= 400


def test_pooled_choices_predict_unseen_problems(real_data):
    trials = bw.read_trials(real_data / "cpc15")
    held = _folds(trials, 5, "problems", 0) == 2
    fit, nll = held_out(trials.subset(~held), trials.subset(held), pooling="partial", draws=200)
    print(f"choice: {nll / held.sum():.3f} nats a trial, on {held.mean():.0%} of the trials")
    print(fit.summary(level="group")[["u_index", "u_index_lower", "u_index_upper", "status"]])
    assert nll / held.sum() <= 0.67


def test_default_nuts_on_one_subject(percents):
    fit = bw.fit(percents.subset(subjects=["ExpJDB_S01"]), MODEL, method="nuts")
    summary = fit.summary().iloc[0]
    print(f"one subject: R-hat {summary.r_hat:.3f}, ESS {summary.ess_bulk:.0f}, divergences {summary.divergences}")
    assert summary["r_hat"] <= 1.01
    assert summary["divergences"] < 40
    assert bw.compare([fit])["elpd_loo"].item() == pytest.approx(arviz_stats.loo(fit.idata).elpd, abs=1e-6)


def test_approximations_against_nuts_on_ten_subjects(percents):
    trials = percents.subset(subjects=percents.subjects[::9])
    efforts = {"nuts": {"chains": 1}, "map": {}, "svi": {}}
    fits = {method: bw.fit(trials, MODEL, method=method, **effort) for method, effort in efforts.items()}
    curves = {method: fit.curves(interval=0.9, decompose=False) for method, fit in fits.items()}
    loo = bw.compare(fits, by_subject="loo") / -2
    rows = {}
    for method in ("map", "svi"):
        for name in ("resources", "prior", "weight"):
            (low, high), (own_low, own_high) = (
                [curves[m][f"{name}_{s}"] for s in ("lower", "upper")] for m in ("nuts", method)
            )
            moved = (abs(own_low - low) + abs(own_high - high)) / 2 / (high - low)
            rows[method, name] = {
                "width ratio": float(((own_high - own_low) / (high - low)).median()),
                "ends moved": float(moved.median()),
            }
    gaps = loo[["map", "svi"]].sub(loo["nuts"], axis=0)
    print(
        pd.DataFrame(rows).round(2),
        gaps.agg(["mean", "min", "max"]).round(1),
        bw.compare(fits)["note"].to_dict(),
        sep="\n",
    )
    assert all(0.7 < row["width ratio"] < 1.5 for row in rows.values())


def test_hierarchical_nuts_mixes(real_data):
    trials = bw.read_trials(real_data / "zhang2020" / "ExpJDB_*", task="estimation", resolution=0.01)
    fit = bw.fit(trials, MODEL, pooling="partial", method="nuts")
    posterior = fit.idata.posterior.to_dataset()
    key = posterior[["group_resources", "group_sigma", "group_motor"]]
    r_hat, rest = (max(float(v.max()) for v in arviz_stats.rhat(part).values()) for part in (key, posterior))
    sizes = {name: round(float(values.min())) for name, values in arviz_stats.ess(key).items()}
    divergent = float(fit.idata.sample_stats.diverging.mean())
    print(f"group: R-hat {r_hat:.3f}, ESS {sizes}; all else: R-hat {rest:.3f}; divergences {divergent:.2%}")
    quick = bw.fit(trials, MODEL, pooling="partial")
    for level in ("group", "subject"):
        exact, rough = (each.curves(level=level, interval=0.9, decompose=False) for each in (fit, quick))
        for name in ("resources", "prior", "weight"):
            widths = [curves[f"{name}_upper"] - curves[f"{name}_lower"] for curves in (rough, exact)]
            print(f"{level} {name}: MAP's bands are {float((widths[0] / widths[1]).median()):.2f} of NUTS's")
    assert r_hat <= 1.01
    assert min(sizes.values()) >= 400
    assert rest <= 1.05
    assert divergent < 0.01
