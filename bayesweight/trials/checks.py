"""What looks wrong in trials that are nonetheless valid."""

import numpy as np
import pandas as pd

from bayesweight.errors import first_few
from bayesweight.trials.resolution import FINEST
from bayesweight.trials.schema import ANSWER_COLUMN, STIMULUS_COLUMNS
from bayesweight.trials.table import Trials

FEW_TRIALS = 30


def expected_value(frame: pd.DataFrame, prefix: str = "") -> pd.Series:
    p = frame[f"{prefix}p"]
    return p * frame[f"{prefix}high"] + (1 - p) * frame[f"{prefix}low"]


def _stimulus_and_answer(trials: Trials) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two series that are equal in someone who is perfectly accurate, and how closely the step lets them be."""
    frame, half_step = trials._frame, np.full(len(trials), max(trials.resolution or 0, 0.01) * 0.51)
    if trials.task == "estimation":
        return frame["p"].to_numpy(), frame["response"].to_numpy(), half_step
    if trials.task == "pricing":
        span = (frame["high"] - frame["low"]).replace(0, np.nan)
        shares = ((frame["ce"] - frame["low"]) / span).fillna(frame["p"]).to_numpy()
        unit = span.abs().fillna(1).to_numpy() if trials.resolution_unit == "amount" else 1
        return frame["p"].to_numpy(), shares, half_step / unit
    better = np.sign(expected_value(frame, "b_") - expected_value(frame, "a_")).to_numpy()
    return better, 2 * frame["chose_b"].to_numpy() - 1, 1.0 * (better == 0)


def _subject_concern(
    task: str, recorded: np.ndarray, stimulus: np.ndarray, answer: np.ndarray, slack: np.ndarray
) -> str | None:
    count = len(answer)
    if count < FEW_TRIALS:
        return f"Too few trials (under {FEW_TRIALS}), so results mostly reflect the model's priors"
    if np.ptp(recorded) == 0 or np.ptp(answer) == 0:
        return "Constant answers, which say nothing about weighting"
    if np.ptp(stimulus) == 0:
        return None if task == "choice" else "One probability only, which cannot show a weighting function"
    if np.all(np.abs(answer - stimulus) <= slack):
        return "Perfectly accurate answers, which leave the noise and the curves unidentified"
    correlation = np.corrcoef(stimulus, answer)[0, 1]
    if correlation < -max(0.3, 3 / np.sqrt(count)):
        return "Answers run opposite to the stimulus (is the scale or the coding reversed?)"
    # Sensible choices need not follow expected value, so only a fit can show that they are guesses.
    if task != "choice" and correlation < min(0.5, 3 / np.sqrt(count)):
        return "Answers are unrelated to the stimulus, like pure guessing"
    return None


def concerns(trials: Trials) -> list[str]:
    """Describe, in a sentence each, what should be looked at before trusting a fit."""
    frame = trials._frame
    series = _stimulus_and_answer(trials)
    recorded = frame[ANSWER_COLUMN[trials.task]].to_numpy()
    found: dict[str, list[str]] = {}
    for label, rows in trials._rows.items():
        if concern := _subject_concern(trials.task, *(values[rows] for values in (recorded, *series))):
            found.setdefault(concern, []).append(label)
    messages = [f"{concern}: {first_few(labels)}." for concern, labels in found.items()]
    spellings = pd.Series(trials.subjects).groupby([s.casefold().lstrip("0") for s in trials.subjects])
    if alike := ["/".join(labels) for _, labels in spellings if len(labels) > 1]:
        messages.append(f"Labels that differ only in case or zeros are different people: {first_few(alike)}.")
    if trials.task == "pricing":
        messages += _pricing_concerns(frame)
    if trials.task == "estimation" and trials.resolution == FINEST:
        whole = np.abs(recorded * 100 - np.round(recorded * 100)) < 1e-6
        if 0.98 < whole.mean() < 1:
            messages.append(f"All but {(~whole).sum()} responses are whole percents; consider resolution=0.01.")
    return messages


def outside_range(frame: pd.DataFrame) -> np.ndarray:
    outcomes = frame[["high", "low"]]
    return ((frame["ce"] < outcomes.min(axis=1)) | (frame["ce"] > outcomes.max(axis=1))).to_numpy()


def _pricing_concerns(frame: pd.DataFrame) -> list[str]:
    messages = []
    outcomes = list(STIMULUS_COLUMNS["pricing"][1:])
    if len(frame[outcomes].drop_duplicates()) == 1:
        messages.append(
            "The study has one gamble (one pair of outcomes), so alpha is weakly identified: "
            "it trades off against the weighting function. Vary the outcomes to separate them."
        )
    elif (frame[outcomes] == 0).any(axis=1).all():
        messages.append(
            "Every gamble has an outcome of 0, so alpha is weakly identified: "
            "it trades off against the weighting function. Add gambles with two non-zero outcomes."
        )
    if outside := outside_range(frame).sum():
        messages.append(f"{outside} certainty equivalents lie outside their gamble's range; they are kept.")
    return messages
