"""Rebuilds docs/claims.md and its figure from the real data: python benchmarks/claims.py
[SECTION...]

Every verdict follows from a rule in this file, so other data may give other verdicts.
"""

import re
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from choices import kept_at
from common import (
    QUICK,
    cpc18,
    every_fifth,
    fifth_of_problems,
    fold_of_problems,
    group_study,
    in_order,
    kable,
    xiang,
    zhang,
)
from matplotlib.figure import Figure
from scipy.stats import norm

import bayesweight as bw

DOCS = Path(__file__).parent.parent / "docs"
FREE = "FreeP+FreeE"
RULE = "contrast"  # Of choices.
MEAN = "FreeP+FreeE by its mean weight"
OBSERVERS = [FREE, "FreeP+BoundedLOE", "FreeP+UniformE", "FreeP+PriorMatchedE"]
PARAMETRIC = ["GaussianP+BoundedLOE", "GaussianP+UnboundedLOE", "UniformP+BoundedLOE"]
LINEUPS = {
    "estimation": [*OBSERVERS, *PARAMETRIC, "BLO", "BLO-constV", "LLO"],
    "pricing": [*OBSERVERS, "GaussianP+BoundedLOE", "BLO"],
    "choice": [
        FREE,
        MEAN,
        "FreeP+BoundedLOE",
        "FreeP+UniformE",
        "FreeW",
        "LILO",
        "Prelec",
        "Linear",
    ],
    "kable": [
        FREE,
        MEAN,
        "FreeP+BoundedLOE",
        "FreeP+UniformE",
        "FreeW",
        "LILO",
        "Prelec",
        "Linear",
    ],
}
TITLES = {"choice": "Choice: CPC15", "kable": "Choice: Kable"}
TRAINED: dict[tuple[object, ...], bw.Fit] = {}  # FreeP+FreeE without the held-out trials.
UNDECIDED = "cannot be tested: these data do not decide"


@cache
def study(task: str) -> tuple[bw.Trials, np.ndarray]:
    """The trials, and which are held out."""
    if task == "choice":
        trials = cpc18(where={"Set": [1, 2, 3, 4, 5]})
        return trials, fifth_of_problems(trials)
    trials = (
        kable()
        if task == "kable"
        else in_order(zhang(task, 0.01))
        if task == "estimation"
        else zhang(task)
    )
    return trials, every_fifth(trials)


def model(name: str, **options: object) -> bw.Model:
    if name == MEAN:
        return bw.model(FREE, choice_weight="mean", choice_rule=RULE)
    return bw.model(name, choice_rule=RULE, **options)


@cache
def fitted(task: str, name: str = FREE, **options: object) -> bw.Fit:
    return bw.fit(study(task)[0], model(name, **options), method="map")


@cache
def losses(task: str, name: str, **options: object) -> pd.DataFrame:
    """The held-out trials, each with its NLL."""
    trials, held = study(task)
    fit = bw.fit(trials.subset(~held), model(name, **options), draws=100, method="map")
    print(task, name, options, f"{(~fit.summary()['converged']).sum()} not converged", flush=True)
    test = trials.subset(held)
    if name == FREE:
        TRAINED[task, name, *options.values()] = fit
    return test.frame.assign(nll=-fit.log_likelihood(test))


def gap(task: str, better: str, worse: str) -> pd.Series:
    scores = pd.DataFrame(
        {name: losses(task, name).groupby("subject")["nll"].sum() for name in (better, worse)}
    )
    return bw.bootstrap(scores, reference=better).loc[worse]


def told(found: pd.Series) -> str:
    return f"{found['difference']:+,.0f} ({found['lower']:+,.0f} to {found['upper']:+,.0f})"


def verdict(holds: bool) -> str:
    return "holds" if holds else "does not hold"


def lead_in_words(model: str, rival: str, gap: pd.Series) -> str:
    """`gap` is the rival's held-out NLL less the model's."""
    is_better = gap["difference"] >= 0
    ends = gap[["lower", "upper"]] * (1 if is_better else -1)
    return (
        f"{model} predicts {'better' if is_better else 'worse'} than {rival}, by "
        f"{abs(gap['difference']):,.0f} nats ({ends.min():,.0f} to {ends.max():,.0f})."
    )


def beats(task: str, better: str, *others: str) -> tuple[str, str]:
    gaps = {name: gap(task, better, name) for name in others}
    sentences = [lead_in_words(better, name, found) for name, found in gaps.items()]
    wins = all(found["lower"] > 0 for found in gaps.values())
    loses = any(found["upper"] < 0 for found in gaps.values())
    return " ".join(sentences), verdict(wins) if wins or loses else UNDECIDED


def u_shape(task: str) -> tuple[str, str]:
    summary = (TRAINED[task, FREE] if task in TITLES else fitted(task)).summary()
    above, below = (
        (summary["p_u_index_above_1"] > 0.95).mean(),
        (summary["p_u_index_above_1"] < 0.05).mean(),
    )
    text = (
        f"Median U index {summary['u_index'].median():.2f}; above 1 for "
        f"{(summary['u_index'] > 1).sum()} of {len(summary)}, and with probability over 0.95 for "
        f"{above * len(summary):.0f}"
    )
    return text, verdict(above > 0.5) if max(above, below) > 0.5 else UNDECIDED


def peak_at_half(fit: bw.Fit) -> pd.Series:
    """The prior at 0.5 over its geometric mean at 0.4 and 0.6."""
    prior = fit.curves([0.4, 0.5, 0.6]).prior.to_numpy()
    return pd.Series(prior[:, 1] / np.sqrt(prior[:, 0] * prior[:, 2]))


def dip_at_half(trials: bw.Trials) -> float:
    """The median person's sd at 0.5 over that at 0.4 and 0.6."""
    frame = trials.frame
    sds = (
        frame[frame["p"].isin([0.4, 0.5, 0.6])]
        .groupby(["subject", "p"])["response"]
        .std()
        .unstack()
    )
    return float((2 * sds[0.5] / (sds[0.4] + sds[0.6])).median())


def estimation_claims() -> dict[str, tuple[str, str]]:
    task, free = "estimation", fitted("estimation")
    parts = (
        abs(free.curves()[["repulsion", "attraction", "regression"]]).mean("p").median("subject")
    )
    size = {name: float(value) for name, value in parts.items()}
    extra = losses(task, "FreeP+UniformE")["nll"] - losses(task, FREE)["nll"]
    at_ends = abs(losses(task, FREE)["p"] - 0.5) > 0.449
    comparable = (
        gap(task, FREE, "FreeP+BoundedLOE")["difference"]
        / gap(task, FREE, "FreeP+UniformE")["difference"]
    )
    rounded, plain = peak_at_half(free), peak_at_half(fitted(task, rounding=False))
    dip = dip_at_half(study(task)[0])
    dips = {
        name: dip_at_half(bw.simulate(fitted(task, name)))
        for name in (FREE, "GaussianP+BoundedLOE", "BLO")
    }
    named = {name: fitted(task, name) for name in (FREE, "GaussianP+BoundedLOE", "BLO")}
    effective, counted = (
        bw.compare(named, by_subject="aicc", count=count) for count in ("effective", "paper")
    )
    defined = counted.dropna().sum()
    return {
        "The free encoding is U-shaped": u_shape(task),
        "FreeP+FreeE predicts best": beats(task, FREE, "FreeP+BoundedLOE", "FreeP+UniformE", "BLO"),
        "It beats BLO on AICc even when all 400 grid points are counted": (
            f"That AICc is undefined for {counted[FREE].isna().sum()} people. On the rest, BLO "
            f"minus FreeP+FreeE is {defined['BLO'] - defined[FREE]:+,.0f}. By effective degrees "
            "of freedom, on everyone, it is "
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
            "Mean absolute size: "
            + ", ".join(f"{name} {value:.4f}" for name, value in size.items()),
            verdict(max(size, key=size.__getitem__) == "repulsion"),
        ),
        "Boundary regression is minor": (
            f"It is {size['regression'] / sum(size.values()):.0%} of the three components' summed "
            "size",
            verdict(size["regression"] < 0.2 * sum(size.values())),
        ),
        "The prior has a sharp peak at one half": (
            f"Median density at 0.5 over that at 0.4 and 0.6: {plain.median():.2f} without "
            f"rounding, and {rounded.median():.2f} with it. It is over 2 for {(plain > 2).sum()} "
            f"and for {(rounded > 2).sum()} people",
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
        "Bounded log-odds encoding beats unbounded": beats(
            task, "GaussianP+BoundedLOE", "GaussianP+UnboundedLOE"
        ),
        "A Gaussian prior beats a uniform one": beats(
            task, "GaussianP+BoundedLOE", "UniformP+BoundedLOE"
        ),
        "Among log-odds models, V(p) helps": beats(task, "BLO", "BLO-constV"),
        "Among log-odds models, bounds help": beats(task, "BLO-constV", "LLO"),
    }


def pricing_claims() -> dict[str, tuple[str, str]]:
    found = gap("pricing", "FreeP+BoundedLOE", "GaussianP+BoundedLOE")
    return {
        "The free encoding is U-shaped": u_shape("pricing"),
        "FreeP+FreeE beats BLO and uniform encoding": beats(
            "pricing", FREE, "BLO", "FreeP+UniformE"
        ),
        "It beats the other constrained encodings": beats(
            "pricing", FREE, "FreeP+BoundedLOE", "FreeP+PriorMatchedE"
        ),
        "A Gaussian prior does about as well as a free one": (
            lead_in_words("FreeP+BoundedLOE", "GaussianP+BoundedLOE", found),
            verdict(found["lower"] <= 0),
        ),
    }


def choice_claims(task: str) -> dict[str, tuple[str, str]]:
    losses(task, FREE)
    prior = TRAINED[task, FREE].curves([0.1, 0.5, 0.9], decompose=False).prior
    ratio = (
        (np.sqrt(prior.sel(p=0.1) * prior.sel(p=0.9)) / prior.sel(p=0.5))
        .median("subject")
        .to_series()
    )
    return {
        "The free encoding is U-shaped": u_shape(task),
        "Choices use the mean weight": beats(task, MEAN, FREE),
        "FreeP+FreeE beats LILO and Prelec": beats(task, FREE, "LILO", "Prelec"),
        "It beats uniform encoding": beats(task, FREE, "FreeP+UniformE"),
        "It beats bounded log odds": beats(task, FREE, "FreeP+BoundedLOE"),
        "The priors are U-shaped": (
            "Median density at 0.1 and 0.9 over that at 0.5: "
            + ", ".join(f"{v:.2f} ({d})" for d, v in ratio.items())
            + ". A U needs over 1.5 in each domain",
            verdict(ratio.min() > 1.5),
        ),
    }


def ahead(task: str, name: str, **options: object) -> str:
    """Of FreeP+FreeE at its defaults."""
    scores = {"usual": losses(task, FREE), "other": losses(task, name, **options)}
    found = bw.bootstrap(
        pd.DataFrame({k: v.groupby("subject")["nll"].sum() for k, v in scores.items()}),
        reference="usual",
    )
    return told(found.loc["other"])


def rivals_section() -> str:
    task = "estimation"
    settings = {
        "as it is": {},
        "median decoder": {"decoder": "median"},
        "mode decoder": {"decoder": "mode"},
        "loss exponent 4": {"decoder": 4},
        "report noise in log odds": {"report_noise": "log_odds"},
        "both report noises": {"report_noise": "both"},
        "answers of 1 - p": {"reversals": True},
        "drift": {"drift": "trial"},
    }
    rows = []
    for label, options in settings.items():
        nll, summary = (
            losses(task, FREE, **options)["nll"].sum(),
            TRAINED[task, FREE, *options.values()],
        )
        sizes = abs(summary.curves()[["attraction", "repulsion"]]).mean("p").median("subject")
        behind = ahead(task, FREE, **options) if options else ""
        index = summary.summary()["u_index"].median()
        rows.append(
            (
                label,
                f"{nll:,.0f}",
                behind,
                f"{index:.1f}",
                *(f"{float(size):.4f}" for size in sizes.values()),
            )
        )

    return "\n\n".join(
        [
            "## Estimation against its rivals",
            "FreeP+FreeE under each setting. The last two columns are mean absolute parts of the "
            "bias.",
            table(
                [
                    "setting",
                    "held-out NLL",
                    "less that of the first row",
                    "median U index",
                    "attraction",
                    "repulsion",
                ],
                rows,
            ),
        ]
    )


def findings_section() -> str:
    found = bw.findings(bw.fit(study("estimation")[0], FREE))[["claim", "verdict", "evidence"]]
    opening = "By [their rule](findings.md#the-rule), on the default fit of all trials."
    return "\n\n".join(
        ["## Findings in estimation", opening, table(list(found), list(found.itertuples(False)))]
    )


def joint_section() -> str:
    people, train, test = study("pricing")[0].subjects, {}, {}
    for task in ("estimation", "pricing"):
        trials, held = study(task)
        train[task], test[task] = (trials.subset(rows, subjects=people) for rows in (~held, held))
    apart = sum(losses(task, FREE).groupby("subject")["nll"].sum()[people] for task in train)
    rows = []
    for shared in (["encoding"], ["prior"], ["encoding", "prior"]):
        fits = bw.fit_jointly(train, FREE, shared=shared, method="map", draws=100)
        scores = sum(
            pd.Series(-fits[t].log_likelihood(test[t])).groupby(test[t].frame["subject"]).sum()
            for t in train
        )
        found = bw.bootstrap(
            pd.DataFrame({"apart": apart, "joint": scores}), reference="apart"
        ).loc["joint"]
        answer = "yes" if found["upper"] < 0 else "no" if found["lower"] > 0 else "undecided"
        rows.append((" and ".join(shared), told(found), answer))

    return "\n\n".join(
        [
            "## One observer for both tasks?",
            f"The {len(people)} people who did estimation and pricing, fitted jointly. Nats are "
            "of both tasks.",
            table(
                ["shared", "held-out NLL, less that of separate fits", "does one serve both?"], rows
            ),
        ]
    )


def _group(study: str, name: str) -> pd.Series:
    if (path := kept_at(study, name, "0", "auto", RULE)).exists():
        return bw.load(path).summary(level="group").iloc[0]
    trials = group_study(study)
    fit = bw.fit(
        trials.subset(fold_of_problems(trials) > 0), name, pooling="partial", choice_rule=RULE
    )
    return fit.summary(level="group").iloc[0]


def _against_one(group: pd.Series, name: str, side: int) -> tuple[str, str]:
    """Whether the group's 90% interval lies on this side of 1."""
    middle, lower, upper = (group[name + end] for end in ("", "_lower", "_upper"))
    signs = {np.sign(lower - 1), np.sign(upper - 1)}
    found = UNDECIDED if len(signs) > 1 else verdict(signs == {side})
    if group["status"] != "ok":
        found = f"cannot be tested: the fit is {group['status']}"
    return f"{middle:.2f} ({lower:.2f} to {upper:.2f})", found


def groups_section() -> str:
    rows = []
    for key, title in {"cpc15": "CPC15", "vives": "Vives", "kable": "Kable"}.items():
        lilo, free = _group(key, "LILO"), _group(key, FREE)
        for domain, words in {"gain": "gains", "loss": "losses"}.items():
            if (name := f"gamma_{domain}") in lilo:
                rows.append(
                    (
                        title,
                        f"an inverse S for {words}: gamma below 1",
                        *_against_one(lilo, name, -1),
                    )
                )
        rows.append(
            (title, "a U-shaped encoding: U index above 1", *_against_one(free, "u_index", 1))
        )

    opening = (
        "Partial pooling under the contrast rule, on four fifths of each study's problems. Each "
        "estimate is the group's, with its 90% interval. Gamma is LILO's, and the U index "
        "FreeP+FreeE's. All are by the default method. The verdicts rest on the intervals, and "
        "have not faced the rivals of `findings`. CPC15 is here two of the paper's three "
        "experiments. Vives is Vives, Heffner & FeldmanHall (2023)."
    )
    return "\n\n".join(
        [
            "## Choice: what groups show",
            opening,
            table(["study", "claim", "estimate", "verdict"], rows),
        ]
    )


def table(header: list[str], rows: list[tuple[str, ...]]) -> str:
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def section(task: str, claims: dict[str, tuple[str, str]]) -> str:
    trials, held = study(task)
    totals = pd.Series(
        {name: losses(task, name)["nll"].sum() for name in LINEUPS[task]}
    ).sort_values()
    scores = [
        (
            name,
            f"{total:,.0f}",
            f"{total / held.sum():.3f}",
            "" if name == FREE else told(gap(task, FREE, name)),
        )
        for name, total in totals.items()
    ]
    rule = f", under the {RULE} rule" if trials.task == "choice" else ""
    return "\n\n".join(
        [
            f"## {TITLES.get(task, task.capitalize())}",
            f"{len(trials.subjects)} people, {len(trials):,} trials{rule}.",
            table(
                ["the paper's claim", "our result", "verdict"],
                [(claim, *found) for claim, found in claims.items()],
            ),
            table(["model", "held-out NLL", "a trial", f"less that of {FREE}"], scores),
        ]
    )


def draw_figure() -> None:
    figure, free = Figure(figsize=(12, 3.5), layout="constrained"), fitted("estimation")
    weights, resources, parts = figure.subplots(1, 3)
    bw.plot.bias(free, ax=weights).set_title("Bias in estimation")
    tasks = ("estimation", "pricing")
    for task in tasks:
        bw.plot.resources(fitted(task), ax=resources).set_title("Encoding, with no shape assumed")
    resources.legend(
        resources.lines,
        [f"{task} ({len(study(task)[0].subjects)} people)" for task in tasks],
        fontsize=8,
        frameon=False,
    )
    bw.plot.decomposition(free, ax=parts).set_title("Where the bias comes from")
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / "real_data.png", dpi=110)


INTRODUCTION = """# The paper's claims, on the real data

This page sets each claim of the paper beside what the package finds.
`BAYESWEIGHT_DATA=FOLDER python benchmarks/claims.py` rebuilds it, and
[the data guide](data.md#published-data) says where the data come from.

![Bias, encoding and decomposition on the real data](figures/real_data.png)

*Medians over people, with their interquartile ranges.*

**How the models were fitted.** Unless a section says otherwise, each person is fitted separately
by `method="map"`. Every model has our likelihood, which allows for guessing and rounding, so these
are tests of the claims and not a replay of the paper's numbers. Estimates are rounded to whole
percents. Choosers follow `choice_rule="contrast"`, which the script sets.

**How they were compared.** Each model predicts trials that it was not fitted to: every fifth trial
of estimates, prices and Kable's choices, and a fifth of each person's problems in CPC15. A
difference is in nats of log probability, with a 95% bootstrap interval over people. A claim holds
if that interval lies above 0, and does not if it lies below."""
ADAPTATION = [
    "Bias is attracted to both modes of a bimodal stimulus distribution",
    "The encoding stays U-shaped meanwhile",
    "FreeP+FreeE beats efficient coding and BLO there",
]


def adaptation_section() -> str:
    trials, by_range = xiang(), "~ AveStim"
    held, scores = every_fifth(trials), {}
    for name, parts in {
        "prior": ["prior"],
        "encoding": ["encoding"],
        "both": ["prior", "encoding"],
        "neither": [],
    }.items():
        own = bw.model(FREE, formulas=dict.fromkeys(parts, by_range) | {"sigma": "~ C(Duration)"})
        fit = bw.fit(trials.subset(~held), own, pooling="complete", method="map", draws=100)
        scores[name] = (
            pd.Series(-fit.log_likelihood(trials.subset(held)))
            .groupby(trials.frame["subject"][held].values)
            .sum()
        )
        if name == "prior":
            p = np.arange(15, 66) / 100
            low, high = (
                fit.curves(p, level="group", at={"AveStim": end}, decompose=False).prior
                for end in (35, 45)
            )
            shift = 100 * float(p @ (high / high.sum() - low / low.sum()).to_numpy())
        print(name, fit.summary(level="group")["status"].item(), flush=True)

    gaps = bw.bootstrap(pd.DataFrame(scores), reference="prior")

    def prior_beats(rival: str, in_words: str) -> tuple[str, str]:
        found = gaps.loc[rival]
        is_sure = found["lower"] > 0 or found["upper"] < 0
        sentence = lead_in_words("A prior that follows the range", in_words, found)
        return sentence, verdict(found["lower"] > 0) if is_sure else UNDECIDED

    rows = [
        ("The prior follows the range", *prior_beats("neither", "a model in which nothing does")),
        (
            "It is the prior that follows, and not the encoding",
            *prior_beats("encoding", "an encoding that does"),
        ),
        (
            "Letting the encoding follow too predicts worse",
            *prior_beats("both", "a model in which both do"),
        ),
        *(
            (claim, "The paper's data are not available", "cannot be tested")
            for claim in ADAPTATION
        ),
    ]
    opening = (
        "The nearest open study is that of Xiang, Graeber, Enke & Gershman (2021), in which the "
        "range of the stimuli moved from block to block. **Its people estimated counts of dots, "
        "and not proportions.** We read 15 to 65 dots as shares of 100, so it says nothing of a "
        f"U shape. One observer is fitted to all {len(trials.subjects)} people, without answers "
        "above 100. The prior, the encoding, both or neither depend on the middle of the range, "
        "and sensory noise on the display time. As the range moves up by 10 dots, the mean of "
        f"the prior over the stimuli moves by {shift:+.1f}. "
        "[Validation](validation.md#do-known-truths-come-back) has the paper's own design on "
        "simulated people."
    )
    return "\n\n".join(
        ["## Adaptation", opening, table(["the paper's claim", "our result", "verdict"], rows)]
    )


def shift_of_the_mode(fit: bw.Fit, p: np.ndarray) -> np.ndarray:
    """(subject, p): the mean posterior mode less the mean measurement, with both mapped back to p."""
    cells, found = (np.arange(1000) + 0.5) / 1000, []
    curves, noise = fit.curves(cells, decompose=False), norm.ppf((np.arange(64) + 0.5) / 64)
    for prior, resources in zip(curves.prior.to_numpy(), curves.resources.to_numpy()):
        # In units of the sensory noise.
        encoded = (np.cumsum(resources) - resources / 2) / len(cells)
        measured = np.interp(p, cells, encoded)[:, None] + noise
        modes = cells[np.argmax(np.log(prior) - (measured[..., None] - encoded) ** 2 / 2, axis=-1)]
        found.append(np.mean(modes - np.interp(measured, encoded, cells), axis=1))
    return np.array(found)


def decomposition_section() -> str:
    curves, rows = (free := fitted("estimation")).curves(), []
    repulsion, rng = curves.repulsion.to_numpy(), np.random.default_rng(0)
    definitions = {
        "what the prior adds to the mean estimate, as in the appendix": curves.attraction.to_numpy(),
        "the mean posterior mode less the mean measurement": shift_of_the_mode(
            free, curves["p"].to_numpy()
        ),
    }
    for words, attraction in definitions.items():
        samples = [
            np.arange(len(repulsion)),
            *rng.integers(len(repulsion), size=(2000, len(repulsion))),
        ]
        sizes = np.array(
            [
                [abs(np.median(own[who], 0)).mean() for own in (repulsion, attraction)]
                for who in samples
            ]
        )
        lower, upper = np.quantile(sizes[1:, 0] - sizes[1:, 1], [0.025, 0.975])
        found = verdict(lower > 0) if lower * upper > 0 else UNDECIDED
        rows.append(
            (words, *(f"{own:.4f}" for own in sizes[0]), f"{lower:+.4f} to {upper:+.4f}", found)
        )

    opening = (
        "The authors' figure shows each part's signed median over people, in which one person's "
        "wiggles cancel another's. Here a part's size is the mean over p of that median's "
        "absolute value. Their public code defines attraction otherwise than their appendix "
        "does, so both are given."
    )
    header = [
        "attraction is",
        "repulsion",
        "attraction",
        "95% interval of the difference",
        "repulsion dominates",
    ]
    return "\n\n".join(["## The bias of the median person", opening, table(header, rows)])


SECTIONS = {
    "estimation": lambda: section("estimation", estimation_claims()),
    "decomposition": decomposition_section,
    "rivals": rivals_section,
    "findings": findings_section,
    "pricing": lambda: section("pricing", pricing_claims()),
    "joint": joint_section,
    "choice": lambda: section("choice", choice_claims("choice")),
    "kable": lambda: section("kable", choice_claims("kable")),
    "groups": groups_section,
    "adaptation": adaptation_section,
}


def rewrite(name: str, text: str) -> None:
    """Each section follows a comment with its name, so that one can be rebuilt alone."""
    if QUICK:
        print(text)
        return
    page = DOCS / "claims.md"
    known = dict(
        re.findall(
            r"<!-- (\w+) -->\n(.*?)\s*(?=<!-- |\Z)", page.read_text(encoding="utf-8"), re.DOTALL
        )
    )
    known[name] = text
    sections = [f"<!-- {key} -->\n{known[key]}" for key in SECTIONS if key in known]
    page.write_text("\n\n".join([INTRODUCTION, *sections]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    for chosen in sys.argv[1:] or [*SECTIONS, "figure"]:
        draw_figure() if chosen == "figure" else rewrite(chosen, SECTIONS[chosen]())
