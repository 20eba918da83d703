"""Results as text for people to read, and as LaTeX for the booktabs package."""

from functools import partial

import numpy as np
import pandas as pd

from bayesweight.evaluation.comparison import Lead, disagreement, number, with_error
from bayesweight.evaluation.effects import rounded, with_effects_in_words
from bayesweight.evaluation.mixture import Types
from bayesweight.results.cautions import UNIDENTIFIED, encoding_is_unidentified
from bayesweight.results.fits import Fit, estimate_of
from bayesweight.results.limits import Reach, u_index_by_construction
from bayesweight.results.summary import tidied

_HEADINGS = {
    "aicc": "ΔAICc",
    "waic": "ΔWAIC",
    "elpd_loo": "Δelpd LOO",
    "nll": "Δheld-out NLL",
    "evidence": "Δlog evidence",
}


def readable_comparison(table: pd.DataFrame) -> pd.DataFrame:
    if "aicc" in table and table["aicc"].isna().all():  # As under partial pooling.
        table = table.drop(columns=["aicc", "delta_aicc"])
    columns = {}
    if "aicc" in table:
        columns = {"AICc": table["aicc"].map(number), "k": table["k"].map(number)}
    for name, heading in _HEADINGS.items():
        if f"delta_{name}" in table:
            errors = table.get(f"delta_{name}_se", table[f"delta_{name}"] * np.nan)
            columns[heading] = [
                with_error(value, error) for value, error in zip(table[f"delta_{name}"], errors)
            ]
    if "support" in table:
        columns["95% interval"] = [
            "" if np.isnan(a) else f"{number(a)} to {number(b)}"
            for a, b in zip(table["lower"], table["upper"])
        ]
        columns["Support for best"] = [
            "" if np.isnan(share) else f"{share:.1%}" for share in table["support"]
        ]
    return pd.DataFrame(columns, table.index)


def with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """From columns of estimates, lower ends and upper ends."""
    rows = []
    for numbers in table.to_numpy(float):
        middle, lower, upper = rounded(*numbers)
        rows.append([middle, f"{lower} to {upper}"])
    labels = [label if isinstance(label, str) else " with ".join(label) for label in table.index]
    return pd.DataFrame(rows, labels, ["Estimate", "90% interval"])


def parameter_table(fit: Fit, summary: pd.DataFrame) -> pd.DataFrame:
    in_words = partial(with_effects_in_words, study=estimate_of(fit).study)
    return _parameters(fit, summary).rename(index=in_words)


def _parameters(fit: Fit, summary: pd.DataFrame) -> pd.DataFrame:
    """The group's parameters and spreads; or, of separate fits, the people's median and quartiles."""
    one = summary if fit.pooling == "none" else fit.summary(level="group")
    names = [
        name
        for name in one
        if f"{name}_lower" in one and (one[f"{name}_upper"] > one[f"{name}_lower"]).any()
    ]
    if len(one) == 1:
        return with_intervals(
            tidied(one).set_index("parameter").loc[names, ["estimate", "lower", "upper"]]
        )
    quartiles = with_intervals(one[names].quantile([0.5, 0.25, 0.75]).T)
    return quartiles.set_axis(["Median person", "Middle half of people"], axis=1)


def plain(value: float, digits: int = 2) -> str:
    """120, and not 1.2e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"


def comparison_notes(table: pd.DataFrame) -> list[str]:
    return [
        f"{name}: {note}" for name, note in table.get("note", pd.Series()).dropna().items() if note
    ]


def winner_sentence(table: pd.DataFrame, *others: pd.DataFrame) -> str:
    """Empty where there is nothing to compare.

    The `others` compare the same models by further criteria.
    """
    lead = Lead.of(table, table.attrs["ranked_by"])
    if not lead:
        return ""
    opening = (
        f"Of the models fitted, {lead.best} is best by {lead.criterion}: it leads {lead.second} "
        f"by {lead.margin}"
    )
    against = disagreement(lead, [table, *others])
    if against and lead.clear:
        return f"{opening}. {against}"
    return f"{opening}, which is {'a' if lead.clear else 'no'} clear margin. {against}".strip()


def readable_conditions(table: pd.DataFrame) -> pd.DataFrame:
    def with_interval(middle: float, lower: float, upper: float) -> str:
        return "" if np.isnan(middle) else "{} ({} to {})".format(*rounded(middle, lower, upper))

    rows = []
    for (column, _, level), numbers in zip(table.index, table.to_numpy()):
        rows.append(
            [f"{column} = {level}", with_interval(*numbers[:3]), with_interval(*numbers[3:])]
        )
    headings = ["Condition", "Estimate (90% interval)", "Difference from the first (90% interval)"]
    return pd.DataFrame(rows, table.index.get_level_values("quantity"), headings)


def readable_types(mixture: Types) -> pd.DataFrame:
    shares = mixture.shares.map("{:.0%}".format)
    likeliest = mixture.members.idxmax(axis=1).value_counts()
    columns = {
        "Share": shares["share"],
        "90% interval": shares["share_lower"] + " to " + shares["share_upper"],
        "Chance that it is the commonest": shares["exceedance"],
        "People whose likeliest type it is": likeliest.reindex(shares.index, fill_value=0),
    }
    return pd.DataFrame(columns)


def readable_contests(findings: pd.DataFrame) -> pd.DataFrame:
    contests = findings.attrs.get("contests", [])
    rows = []
    for contest in contests:
        lead = f"{contest['nats']:+,.0f} ± {contest['error']:,.0f}"
        rows.append([contest["rival"], lead, f"{contest['trials']:,}"])
    models = [contest["model"] for contest in contests]
    return pd.DataFrame(rows, models, ["Its rival", "Its lead, in nats", "Held-out trials"])


def u_index_sentence(fit: Fit, summary: pd.DataFrame) -> str:
    """Empty where the model has no U index to learn."""
    if (
        "u_index" not in summary
        or not (summary["u_index_upper"] - summary["u_index_lower"]).max() > 1e-6
    ):
        return ""

    values = summary["u_index"].dropna()
    chances = summary["p_u_index_above_1"]
    text = (
        f"Median U index {values.median():.2f}; above 1 for {(values > 1).sum()} of {len(values)} "
        f"subjects, with a posterior probability over 0.95 for {(chances > 0.95).sum()}."
    )
    certain = u_index_by_construction(estimate_of(fit).study)
    if certain:
        return f"Median U index {values.median():.2f}. {certain[0]}"
    if encoding_is_unidentified(estimate_of(fit).study):
        text += f" {UNIDENTIFIED}"

    missing = Reach.of(estimate_of(fit).study).missing_for_u_index()
    if missing:
        text += f" It is partly extrapolated: no stimulus has a probability of {missing}."
    if fit.pooling == "none":
        return text

    group = fit.summary(level="group").iloc[0]
    if fit.pooling == "partial" and fit.method in ("map", "svi"):
        text += " Under this method, pooled intervals tend to be too narrow."
    return (
        f"Group U index {group['u_index']:.2f} (90% interval {group['u_index_lower']:.2f} to "
        f"{group['u_index_upper']:.2f}; probability above 1: {group['p_u_index_above_1']:.3f}). "
        f"{text}"
    )


_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
    | {"Δ": r"$\Delta$", "±": r"$\pm$", "\n": " ", "\r": " "}
)


def _escaped(cell: object) -> str:
    """pandas's own escapes leave out brackets and stars, which LaTeX reads as part of the line
    break before them.
    """
    return str(cell).translate(_ESCAPES)


def as_latex(table: pd.DataFrame, corner: str) -> str:
    style = table.rename_axis(corner).reset_index().style.hide(axis="index")
    style = style.format(_escaped).format_index(_escaped, axis="columns")
    return str(style.to_latex(column_format="l" + "r" * table.shape[1], hrules=True))
