"""Group studies of choice, by the default under partial pooling: python benchmarks/choices.py
SECTION [ARGUMENT...]

new_problems STUDY MODEL [FOLD [METHOD [RULE]]]    STUDY is cpc15, cpc18, kable or vives
competition [METHOD]                               CPC18's later problems, from its first 150
people [METHOD]                                    all of CPC18's people against a tenth of them
inverse_s [STUDIES]                                how often `findings` sees a simulated distortion

If BAYESWEIGHT_FITS names a folder, new_problems leaves its fit there, and claims.py uses it.
"""

import json
import os
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from common import cpc18, fold_of_problems, group_study, vives

import bayesweight as bw


def timed_fit(
    trials: bw.Trials, name: str, method: str, **options: Any
) -> tuple[bw.Fit, dict[str, Any]]:
    began = time.process_time()
    fit = bw.fit(trials, name, pooling="partial", method=method, **options)
    seconds, group = time.process_time() - began, fit.summary(level="group").iloc[0]
    shown = group.filter(
        regex="^(u_index.*|gamma_gain.*|alpha_gain|contrast|scaling|problem_sd|r_hat|ess_bulk|status)$"
    ).to_dict()
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return fit, {
        "cpu seconds": seconds,
        "gigabytes": gigabytes,
        **shown,
        "converged": fit.summary()["converged"].mean(),
    }


def kept_at(*arguments: str) -> Path:
    return Path(os.environ.get("BAYESWEIGHT_FITS", "")) / f"{'_'.join(arguments)}.nc"


def new_problems(
    study: str, name: str, fold: str = "0", method: str = "auto", rule: str = "learned"
) -> dict[str, Any]:
    trials = group_study(study)
    held = fold_of_problems(trials) == int(fold)
    fit, found = timed_fit(trials.subset(~held), name, method, choice_rule=rule)
    if "BAYESWEIGHT_FITS" in os.environ:
        fit.save(kept_at(study, name, fold, method, rule), overwrite=True)
    return {"nats a trial": -fit.log_likelihood(trials.subset(held)).mean(), **found}


def competition(method: str = "auto") -> dict[str, Any]:
    """Before feedback, and without ambiguous or correlated options."""
    trials = cpc18(outcomes="all", where={"block": 1})
    later = trials.frame["GameID"].astype(int).to_numpy() > 150
    fit, found = timed_fit(trials.subset(~later), "LILO", method)
    games = trials.frame[later].groupby("GameID")
    predicted = fit.predict(games.head(1).drop(columns="subject").set_index("GameID"), level="new")[
        "prediction"
    ]
    return {
        "problems": len(predicted),
        "mean squared error": ((predicted - games["chose_b"].mean()) ** 2).mean(),
        **found,
    }


def people(method: str = "auto") -> dict[str, Any]:
    everyone = cpc18(outcomes="all")
    few, many = (
        timed_fit(own, "LILO", method)[1]
        for own in (everyone.subset(subjects=everyone.subjects[::10]), everyone)
    )
    return {
        "trials": len(everyone),
        "ratio": many["cpu seconds"] / few["cpu seconds"],
        "a tenth": few,
        "all": many,
    }


def inverse_s(studies: str = "20") -> dict[str, Any]:
    """Simulated people with a gamma of 0.6 make Vives's choices."""
    truth = {"gamma": 0.6, "intercept": 0.0, "problem_sd": 0.3}
    verdicts = []
    for seed in range(int(studies)):
        trials = bw.simulate("LILO", vives(), parameters=truth, spread=0.4, seed=seed)
        fit = bw.fit(trials, "LILO", pooling="partial", draws=250, seed=seed)
        finding = bw.findings(fit, claims=["distortion"]).iloc[0]
        print(seed, finding["verdict"], finding["evidence"], sep=" | ", flush=True)
        verdicts.append(finding["verdict"])
    return {"studies": len(verdicts), "supported": verdicts.count("supported")}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    sections = {own.__name__: own for own in (new_problems, competition, people, inverse_s)}
    if len(sys.argv) < 2 or sys.argv[1] not in sections:
        sys.exit(__doc__)
    print(
        *sys.argv[1:], json.dumps(sections[sys.argv[1]](*sys.argv[2:]), default=float), flush=True
    )
