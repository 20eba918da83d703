"""Wrote `format4/` with commit 5b4af39 on the path. Never run it again: `python -m stored.pin_format4` from tests/.

All of its trials are simulated.
"""

import json
import warnings

import numpy as np
import pandas as pd
from stored.pin_release import HERE, numbers, template

import bayesweight as bw

POOLED = {"pooling": "partial"}


def with_visits_and_ages():
    design = pd.DataFrame({"p": [0.05, 0.2, 0.4, 0.6, 0.8, 0.95] * 2, "session": [1] * 6 + [2] * 6})
    model = bw.model("LILO", visits="session", correlated=["gamma", "age"], rounding=False)
    truths = {"gamma": 0.7, "gamma_spread": 0.3, ("gamma", "age"): 0.6}
    return bw.simulate(model, design, subjects=5, parameters=truths)


def lines():
    p = np.arange(1, 11) / 10
    return pd.DataFrame(
        {"row": range(1, 11), "a_high": 2.0, "a_p": p, "a_low": 1.6, "b_high": 3.85, "b_p": p, "b_low": 0.1}
    )


def switch_points():
    answers = pd.DataFrame({"subject": list("abcd"), "first_b": [5, 7, 6, 11]})
    return bw.read_trials(answers, problems=lines(), switch="first_b")


def lines_of_lists(**options):
    """The second person switches back only if the lists are declared."""
    first = [0, 0, 0, 0, 1, 1, 1, 1, 1, 1]
    second = [0, 0, 1, 0, 0, 1, 1, 1, 1, 1] if options else [0, 0, 0, 0, 0, 0, 1, 1, 1, 1]
    people = [lines().assign(subject="a", chose_b=first), lines().assign(subject="b", chose_b=second)]
    return bw.read_trials(pd.concat(people), **options)


def counts():
    frame = template("choice").drop(columns="chose_b").groupby("subject").head(12)
    return frame.assign(n=10, n_b=np.random.default_rng(0).integers(0, 11, len(frame)))


def interval_prices():
    frame = template("pricing")
    lower = np.floor(frame["ce"] / 10) * 10
    frame = frame.assign(ce_lower=lower, ce_upper=lower + 10).drop(columns="ce")
    frame.loc[::7, "ce_lower"] = np.nan
    frame.loc[3::7, "ce_upper"] = np.nan
    return frame


def cases():
    people, choices = with_visits_and_ages(), template("choice")
    yield "visits", people, "LILO", POOLED | {"visits": "session", "rounding": False}
    yield "correlations", people, "LILO", POOLED | {"correlated": ["gamma", "age"], "rounding": False}
    both = {"visits": "session", "correlated": True, "rounding": False, "method": "map"}
    yield "visits_and_correlations", people, "LILO", POOLED | both
    yield "switch_points", switch_points(), "Prelec", POOLED
    yield "switching_back", lines_of_lists(columns={"switch_list": 1}), "Linear", {}
    yield "undeclared_lists", lines_of_lists(), "Linear", {"method": "map"}
    yield "counts", counts(), "Prelec", {}
    yield "counts_pooled", counts(), "LILO", POOLED | {"method": "map", "repeats": "independent"}
    yield "interval_prices", interval_prices(), "LILO", {}
    yield "rough_curves", template("estimation"), "FreeP+FreeE", {"method": "map"}
    yield "free_choosers", choices, "FreeP+FreeE", POOLED | {"method": "map"}
    parts = {"choice_link": "probit", "utility": "exponential", "heuristics": ["regret", "sign"], "method": "map"}
    yield "choice_parts", choices, "Prelec", parts
    tied = {"parameters": {"alpha_loss": "alpha_gain", "sensitivity": "Uniform(0, 30)"}, "choice_rule": "plain"}
    yield "tied_and_bounded", choices, "Linear", POOLED | tied | {"lapses": False, "problem_effects": False}


def differences(fit):
    """What a stored fit with visits or correlations must go on giving."""
    found = {}
    if fit.model.visits:
        found["reliability"] = fit.reliability().to_dict("list")
    if fit.model.correlated:
        found["correlations"] = fit.correlations().to_dict("list")
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (HERE / "format4").mkdir()
    for name, trials, model, options in cases():
        fit = bw.fit(trials, model, draws=25, **options)
        fit.save(HERE / "format4" / f"{name}.nc")
        (HERE / "format4" / f"{name}.json").write_text(json.dumps(numbers(fit) | differences(fit)))
        print(name, flush=True)
