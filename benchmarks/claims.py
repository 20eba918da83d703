"""Rebuilds docs/claims.md and its figure from the real data: python benchmarks/claims.py

Every verdict follows from a rule in this file, so other data may give other verdicts.
"""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_folder, every_fifth, fifth_of_problems, zhang
from matplotlib.figure import Figure

import bayesweight as bw

DOCS = Path(__file__).parent.parent / "docs"
FREE = "FreeP+FreeE"
OBSERVERS = [FREE, "FreeP+BoundedLOE", "FreeP+UniformE", "FreeP+PriorMatchedE"]
PARAMETRIC = ["GaussianP+BoundedLOE", "GaussianP+UnboundedLOE", "UniformP+BoundedLOE"]
LINEUPS = {
    "estimation": [*OBSERVERS, *PARAMETRIC, "BLO", "BLO-constV", "LLO"],
    "pricing": [*OBSERVERS, "GaussianP+BoundedLOE", "BLO"],
    "choice": [*OBSERVERS, "LILO", "Prelec", "Linear"],
}
UNDECIDED = "cannot be tested: these data do not decide"


@cache
def study(task: str) -> tuple[bw.Trials, np.ndarray]:
    """The trials, and which are held out."""
    if task == "choice":
        trials = bw.read_trials(data_folder() / "cpc15")
        return trials, fifth_of_problems(trials)
    trials = zhang(task, 0.01 if task == "estimation" else None)
    return trials, every_fifth(trials)


@cache
def fitted(task: str, name: str = FREE, **options: object) -> bw.Fit:
    return bw.fit(study(task)[0], name, method="map", **options)


@cache
def losses(task: str, name: str, **options: object) -> pd.DataFrame:
    """The held-out trials, each with its NLL."""
    trials, held = study(task)
    fit = bw.fit(trials.subset(~held), name, draws=100, method="map", **options)
    print(task, name, options, f"{(~fit.summary()['converged']).sum()} not converged", flush=True)
    test = trials.subset(held)
    return test.frame.assign(nll=-fit.log_likelihood(test))


def gap(task: str, better: str, worse: str) -> pd.Series:
    scores = pd.DataFrame({name: losses(task, name).groupby("subject")["nll"].sum() for name in (better, worse)})
    return bw.bootstrap(scores, reference=better).loc[worse]


def told(found: pd.Series) -> str:
    return f"{found['difference']:+,.0f} ({found['lower']:+,.0f} to {found['upper']:+,.0f})"


def verdict(holds: bool) -> str:
    return "holds" if holds else "does not hold"


def beats(task: str, better: str, *others: str) -> tuple[str, str]:
    gaps = {name: gap(task, better, name) for name in others}
    text = "; ".join(f"{name} {told(found)}" for name, found in gaps.items())
    if all(found["lower"] > 0 for found in gaps.values()) or any(found["upper"] < 0 for found in gaps.values()):
        return f"Behind {better}: {text}", verdict(all(found["lower"] > 0 for found in gaps.values()))
    return f"Behind {better}: {text}", UNDECIDED


def u_shape(task: str) -> tuple[str, str]:
    summary = fitted(task).summary()
    above, below = (summary["p_u_index_above_1"] > 0.95).mean(), (summary["p_u_index_above_1"] < 0.05).mean()
    text = (
        f"Median U index {summary['u_index'].median():.2f}; above 1 for {(summary['u_index'] > 1).sum()} of "
        f"{len(summary)}, and with probability over 0.95 for {above * len(summary):.0f}"
    )
    return text, verdict(above > 0.5) if max(above, below) > 0.5 else UNDECIDED


def peak_at_half(fit: bw.Fit) -> pd.Series:
    """The prior at 0.5 over its geometric mean at 0.4 and 0.6."""
    prior = fit.curves([0.4, 0.5, 0.6]).prior.to_numpy()
    return pd.Series(prior[:, 1] / np.sqrt(prior[:, 0] * prior[:, 2]))


def dip_at_half(trials: bw.Trials) -> float:
    """The median person's sd at 0.5 over that at 0.4 and 0.6."""
    frame = trials.frame
    sds = frame[frame["p"].isin([0.4, 0.5, 0.6])].groupby(["subject", "p"])["response"].std().unstack()
    return float((2 * sds[0.5] / (sds[0.4] + sds[0.6])).median())


def estimation_claims() -> dict[str, tuple[str, str]]:
    task, free = "estimation", fitted("estimation")
    parts = abs(free.curves()[["repulsion", "attraction", "regression"]]).mean("p").median("subject")
    size = {name: float(value) for name, value in parts.items()}
    extra = losses(task, "FreeP+UniformE")["nll"] - losses(task, FREE)["nll"]
    at_ends = abs(losses(task, FREE)["p"] - 0.5) > 0.449
    comparable = gap(task, FREE, "FreeP+BoundedLOE")["difference"] / gap(task, FREE, "FreeP+UniformE")["difference"]
    rounded, plain = peak_at_half(free), peak_at_half(fitted(task, rounding=False))
    dip = dip_at_half(study(task)[0])
    dips = {name: dip_at_half(bw.simulate(fitted(task, name))) for name in (FREE, "GaussianP+BoundedLOE", "BLO")}
    named = {name: fitted(task, name) for name in (FREE, "GaussianP+BoundedLOE", "BLO")}
    effective, counted = (bw.compare(named, by_subject="aicc", count=count) for count in ("effective", "paper"))
    defined = counted.dropna().sum()
    return {
        "The free encoding is U-shaped": u_shape(task),
        "FreeP+FreeE predicts best": beats(task, FREE, "FreeP+BoundedLOE", "FreeP+UniformE", "BLO"),
        "It beats BLO on AICc even when all 400 grid points are counted": (
            f"That AICc is undefined for {counted[FREE].isna().sum()} people. On the rest, BLO minus FreeP+FreeE is "
            f"{defined['BLO'] - defined[FREE]:+,.0f}. By effective degrees of freedom, on everyone, it is "
            f"{effective['BLO'].sum() - effective[FREE].sum():+,.0f}",
            verdict(defined["BLO"] > defined[FREE]),
        ),
        "Bounded log odds fit about as well as the free encoding": (
            f"They give up {comparable:.0%} of the free encoding's gain over uniform encoding",
            verdict(comparable < 0.25),
        ),
        "Uniform encoding fails near the ends": (
            f"It loses {extra[at_ends].mean():.3f} nats a trial within 0.05 of an end, "
            f"and {extra[~at_ends].mean():.3f} elsewhere",
            verdict(extra[at_ends].mean() > max(2 * extra[~at_ends].mean(), 0)),
        ),
        "Prior and encoding are not matched": beats(task, FREE, "FreeP+PriorMatchedE"),
        "Repulsion dominates the bias": (
            "Mean absolute size: " + ", ".join(f"{name} {value:.4f}" for name, value in size.items()),
            verdict(max(size, key=size.__getitem__) == "repulsion"),
        ),
        "Boundary regression is minor": (
            f"It is {size['regression'] / sum(size.values()):.0%} of the three components' summed size",
            verdict(size["regression"] < 0.2 * sum(size.values())),
        ),
        "The prior has a sharp peak at one half": (
            f"Median density at 0.5 over that at 0.4 and 0.6: {plain.median():.2f} without rounding, and "
            f"{rounded.median():.2f} with it. "
            f"It is over 2 for {(plain > 2).sum()} and for {(rounded > 2).sum()} people",
            verdict(rounded.median() > 2) + " once rounding is modelled",
        ),
        "Variability dips at one half": (
            f"The sd at 0.5 is {dip:.2f} of that at 0.4 and 0.6",
            verdict(dip < 0.95),
        ),
        "Only a free prior captures that dip": (
            "The same ratio in data simulated from the fits, all with rounding: "
            + ", ".join(f"{name} {value:.2f}" for name, value in dips.items()),
            verdict([name for name, value in dips.items() if 1 - value > (1 - dip) / 2] == [FREE]),
        ),
        "Bounded log-odds encoding beats unbounded": beats(task, "GaussianP+BoundedLOE", "GaussianP+UnboundedLOE"),
        "A Gaussian prior beats a uniform one": beats(task, "GaussianP+BoundedLOE", "UniformP+BoundedLOE"),
        "Among log-odds models, V(p) helps": beats(task, "BLO", "BLO-constV"),
        "Among log-odds models, bounds help": beats(task, "BLO-constV", "LLO"),
    }


def pricing_claims() -> dict[str, tuple[str, str]]:
    found = gap("pricing", "FreeP+BoundedLOE", "GaussianP+BoundedLOE")
    return {
        "The free encoding is U-shaped": u_shape("pricing"),
        "FreeP+FreeE beats BLO and uniform encoding": beats("pricing", FREE, "BLO", "FreeP+UniformE"),
        "It beats the other constrained encodings": beats("pricing", FREE, "FreeP+BoundedLOE", "FreeP+PriorMatchedE"),
        "A Gaussian prior does about as well as a free one": (
            f"GaussianP+BoundedLOE is behind FreeP+BoundedLOE by {told(found)}",
            verdict(found["lower"] <= 0),
        ),
    }


def choice_claims() -> dict[str, tuple[str, str]]:
    prior = fitted("choice").curves([0.03, 0.5, 0.97]).prior
    ratio = (np.sqrt(prior.sel(p=0.03) * prior.sel(p=0.97)) / prior.sel(p=0.5)).median("subject").to_numpy()
    return {
        "The free encoding is U-shaped": u_shape("choice"),
        "FreeP+FreeE beats LILO and Prelec": beats("choice", FREE, "LILO", "Prelec"),
        "It beats uniform encoding": beats("choice", FREE, "FreeP+UniformE"),
        "It beats the other constrained encodings": beats("choice", FREE, "FreeP+BoundedLOE", "FreeP+PriorMatchedE"),
        "The priors for gains and losses are U-shaped": (
            f"Median density at 0.03 and 0.97 over that at 0.5: {ratio[0]:.2f} for gains, {ratio[1]:.2f} for losses",
            verdict(ratio.min() > 1.5),
        ),
    }


def table(header: list[str], rows: list[tuple[str, ...]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def section(task: str, claims: dict[str, tuple[str, str]]) -> str:
    trials, held = study(task)
    totals = pd.Series({name: losses(task, name)["nll"].sum() for name in LINEUPS[task]}).sort_values()
    scores = [
        (
            name,
            f"{total:,.0f}",
            f"{total / held.sum():.3f}",
            "" if name == FREE else told(gap(task, FREE, name)),
        )
        for name, total in totals.items()
    ]
    return "\n\n".join(
        [
            f"## {task.capitalize()}",
            f"{len(trials.subjects)} people, {len(trials):,} trials.",
            table(
                ["the paper's claim", "our result", "verdict"],
                [(claim, *found) for claim, found in claims.items()],
            ),
            table(["model", "held-out NLL", "a trial", f"behind {FREE}"], scores),
        ]
    )


def draw_figure() -> None:
    figure, free = Figure(figsize=(12, 3.5), layout="constrained"), fitted("estimation")
    weights, resources, parts = figure.subplots(1, 3)
    bw.plot.bias(free, ax=weights).set_title("Bias in estimation")
    for task in LINEUPS:
        bw.plot.resources(fitted(task), ax=resources).set_title("Encoding, with no shape assumed")
    resources.legend(
        resources.lines,
        [f"{task} ({len(study(task)[0].subjects)} people)" for task in LINEUPS],
        fontsize=8,
        frameon=False,
    )
    bw.plot.decomposition(free, ax=parts).set_title("Where the bias comes from")
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / "real_data.png", dpi=110)


INTRODUCTION = """# The paper's claims, on the real data

`BAYESWEIGHT_DATA=FOLDER python benchmarks/claims.py` rebuilds this page and its figure.
[The data format](data.md#published-data) says where the data come from.

![Bias, encoding and decomposition; medians and interquartile ranges over people](figures/real_data.png)

Each person is fitted separately by MAP, under the default recipe: interval responses, and guessing and rounding for
every model. These are therefore tests of the claims, not a replay of the paper's numbers. Estimates are rounded to
whole percents. Every fifth trial is held out in estimation and pricing, and a fifth of their problems in choice.
Differences are held-out nats, with a 95% bootstrap interval over people; a positive one is worse.
A comparison holds if its interval lies above 0, and does not if it lies below. The script has the other rules."""
ADAPTATION = [
    "Bias is attracted to both modes of a bimodal stimulus distribution",
    "The recovered prior tracks the stimuli while the encoding stays U-shaped",
    "FreeP+FreeE beats efficient coding and BLO there",
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    found = {"estimation": estimation_claims(), "pricing": pricing_claims(), "choice": choice_claims()}
    untested = table(["the paper's claim", "verdict"], [(claim, "cannot be tested") for claim in ADAPTATION])
    closing = (
        "The human data are not available. [Validation](validation.md#recovery) shows the analysis on simulated people."
    )
    pages = [
        INTRODUCTION,
        *(section(task, claims) for task, claims in found.items()),
        "## Adaptation",
        closing,
        untested,
    ]
    (DOCS / "claims.md").write_text("\n\n".join(pages) + "\n", encoding="utf-8")
    draw_figure()
