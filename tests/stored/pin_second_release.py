"""Wrote `second_release/` with commit 26f1d29 on the path. Never run it with later code. All trials are simulated."""

import json
import warnings

import jax
import numpy as np
import numpyro
import pandas as pd
from stored.pin_release import HERE, numbers, surface, template

import bayesweight as bw
from bayesweight.modeling.models import options_of

FOLDER = HERE / "second_release"
QUICK = {"method": "map", "draws": 25}


def many_outcomes(task):
    rng, columns = np.random.default_rng(0), {}
    for prefix in ("a_", "b_") if task == "choice" else ("",):
        amounts, chances = rng.integers(-40, 90, (30, 3)), rng.multinomial(17, [1 / 3] * 3, 30) + 1
        for index in range(3):
            columns |= {f"{prefix}x{index + 1}": amounts[:, index], f"{prefix}p{index + 1}": chances[:, index] / 20}
    return bw.simulate("LILO", pd.DataFrame(columns), task=task, subjects=2).frame


def with_columns(frame):
    trial = frame.groupby("subject").cumcount()
    return frame.assign(
        trial=trial + 100,
        block=np.where(trial % 2, "late", "early"),
        visit=pd.Categorical(trial % 3 + 1),
        day=pd.Timestamp("2024-03-01") + pd.to_timedelta(trial // 18, "D"),
    )


def cases():
    estimates, prices, choices = (template(task) for task in ("estimation", "pricing", "choice"))
    in_cents = choices.assign(**{name: 100 * choices[name] for name in ("a_high", "a_low", "b_high", "b_low")})
    small = prices.assign(**{name: prices[name] / 1000 for name in ("high", "low", "ce")})
    small.loc[::9, "low"] = small["high"][::9]
    varied = with_columns(estimates)
    yield "many_outcomes_choice", many_outcomes("choice"), "GaussianP+UniformE", {}
    yield "many_outcomes_pricing", many_outcomes("pricing"), "GaussianP+UniformE", {}
    yield "sampled_weight", pd.concat([in_cents] * 2), "FreeP+FreeE", {}
    yield "plain_rule_pooled", in_cents, "Prelec", {"choice_rule": "plain", "pooling": "partial"}
    yield "stated_loss_aversion", in_cents, "LILO", {"parameters": {"loss_aversion": "LogNormal(0.7, 0.3)"}}
    yield "mode_decoder", estimates, "GaussianP+UniformE", {"decoder": "mode", "report_noise": "log_odds"}
    yield "loss_exponent", prices, "GaussianP+UniformE", {"decoder": 1.5, "report_noise": "both"}
    yield "small_and_sure_prices", small, "Prelec", {"noise": "constant"}
    yield "free_weighting", estimates, "FreeW", {}
    yield "knots", varied, "LILO", {"formulas": {"gamma": "~ block * trial"}, "knots": 4}
    yield (
        "covariate_times_itself",
        varied.drop(columns="block"),
        "LILO",
        {"formulas": {"gamma": "~ trial + trial:trial"}},
    )
    yield "typed_levels", varied, "LILO", {"formulas": {"gamma": "~ visit * block", "motor": "~ day"}}
    yield "default_method", estimates, "LILO", {"method": "auto"}
    yield "default_method_pooled", estimates, "LILO", {"method": "auto", "pooling": "partial"}


def joint_cases():
    studies = {"dots": template("estimation"), "gambles": template("choice")}
    for pooling in ("none", "partial"):
        for name, fit in bw.fit_jointly(studies, "LILO", shared=["gamma"], pooling=pooling, **QUICK).items():
            yield f"joint_{pooling}_{name}", fit


def result_names():
    """The columns, rows, variables and sites of what the public calls return."""
    choices = bw.load(FOLDER / "plain_rule_pooled.nc")
    sampled, conditions = (bw.load(FOLDER / f"{name}.nc") for name in ("default_method", "knots"))
    fresh = bw.fit(choices.trials, choices.model, pooling="partial", **QUICK)
    late_and_early = {"block": "late"}, {"block": "early"}
    found = {
        "options": options_of(bw.model("FreeP+FreeE")),
        "summary": fresh.summary(),
        "group summary": fresh.summary(level="group"),
        "priors": fresh.priors(),
        "rows of priors": fresh.priors().index,
        "rows of a model's priors": choices.model.priors().index,
        "compare": bw.compare([sampled]),
        "bootstrap": bw.bootstrap(pd.DataFrame({"a": [1.0, 2.0], "b": [2.0, 1.0]})),
        "cross_validate": bw.cross_validate(sampled.trials, "LILO", folds=2, **QUICK),
        "findings": bw.findings(sampled, refit=False),
        "data_curves": bw.data_curves(sampled),
        "contrast": conditions.contrast("weight", *late_and_early),
        "idata": fresh.idata.children,
        **{f"idata {group}": node.data_vars for group, node in fresh.idata.children.items()},
    }
    with jax.enable_x64(True), numpyro.handlers.seed(rng_seed=0), numpyro.handlers.trace() as sites:
        bw.numpyro_model(choices.trials, choices.model, pooling="partial")()
    found["sites, named=True"] = [f"{site['type']} {name}" for name, site in sites.items()]
    return {what: list(names) for what, names in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir()
    (FOLDER / "surface.json").write_text(json.dumps(surface()))
    separate = ((name, bw.fit(frame, model, **QUICK | options)) for name, frame, model, options in cases())
    for name, fit in (*separate, *joint_cases()):
        fit.save(FOLDER / f"{name}.nc")
        (FOLDER / f"{name}.json").write_text(json.dumps(numbers(fit)))
    (FOLDER / "result_names.json").write_text(json.dumps(result_names()))
