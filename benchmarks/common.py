"""The real data, and the splits on which its figures are reported.

With BAYESWEIGHT_QUICK=1 a tiny simulated study stands in for each. The figures then mean nothing,
but `make benchmarks` shows that every script still runs.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayesweight as bw

GAMBLES = ["a_high", "a_p", "a_low", "b_high", "b_p", "b_low"]
QUICK = bool(os.environ.get("BAYESWEIGHT_QUICK"))
TEMPLATES = Path(__file__).parent.parent / "data"


def sized(full: int, tiny: int) -> int:
    return tiny if QUICK else full


def stand_in(task: str) -> bw.Trials:
    """Three simulated people, with the extra columns that the real studies have."""
    frame = bw.read_trials(TEMPLATES / f"simulated_{task}.csv").frame
    frame = frame[frame["subject"].isin(frame["subject"].unique()[:3])].groupby("subject").head(60)
    place = frame.groupby("subject").cumcount()
    return bw.read_trials(frame.assign(session=np.where(place % 2, "scan2", "scan1"), GameID=place))


def data_folder() -> Path:
    if "BAYESWEIGHT_DATA" not in os.environ:
        sys.exit(
            "Set BAYESWEIGHT_DATA to the folder that holds the studies' folders, such as "
            "zhang2020/ and cpc18/."
        )
    return Path(os.environ["BAYESWEIGHT_DATA"])


def zhang_source(task: str) -> str:
    return str(TEMPLATES / f"simulated_{task}.csv" if QUICK else data_folder() / "zhang2020")


def zhang(task: str, resolution: float | None = None) -> bw.Trials:
    if QUICK:
        return stand_in(task)
    return bw.read_trials(zhang_source(task), task=task, resolution=resolution)


def kable(people: int | None = None, both_visits: bool = False) -> bw.Trials:
    """The answered trials of a first visit or both, each a gamble against a sure 20: of the first
    people, or by default of the 127 who came twice.
    """
    if QUICK:
        return stand_in("choice")
    frame = pd.read_csv(data_folder() / "kable2017" / "risk_trials.csv")
    twice = frame.groupby("subject")["session"].transform("nunique") == 2
    frame = frame[
        ((frame["session"] == "scan1") | both_visits)
        & frame["choseAccept"].isin([0, 1])
        & (twice | bool(people))
    ]
    frame = frame[frame["subject"].isin(frame["subject"].unique()[:people])]
    gambles = {
        "b_high": frame["amount"],
        "b_p": frame["Probability"],
        "b_low": 0,
        "chose_b": frame["choseAccept"],
    }
    return bw.read_trials(
        frame[["subject", "session"]].assign(a_high=20, a_p=1.0, a_low=20, **gambles), task="choice"
    )


def cpc18(**options: object) -> bw.Trials:
    return bw.read_trials(data_folder() / "cpc18" / "all_raw.csv.gz", **options)


def vives() -> bw.Trials:
    """The answered trials, without gamble 28, whose chances sum to 0.49."""
    frame = pd.read_csv(data_folder() / "vives2023" / "gambles_criteria.csv").dropna(
        subset="choice"
    )
    frame = frame[frame["gamble"] != 28].assign(
        chose_b=lambda own: (own["choice"] == 2).astype(int)
    )
    names = dict(
        zip(["sub", "A_o1", "A_p1", "A_o2", "B_o1", "B_p1", "B_o2"], ["subject", *GAMBLES])
    )
    return bw.read_trials(frame[[*names, "chose_b"]].rename(columns=names))


def korem() -> bw.Trials:
    """Risky and ambiguous lotteries. The file omits the sure amount, which we take to be 5."""
    lottery = {"b_high": "value", "b_p": "risk", "b_low": 0, "b_ambiguity": "ambiguity"}
    return bw.read_trials(
        data_folder() / "korem", columns={"a_high": 5, "a_p": 1, "a_low": 5, **lottery}
    )


def xiang() -> bw.Trials:
    """Counts of dots as shares of 100, without the missing answers and the 33 above 100."""
    frame = pd.read_csv(data_folder() / "xiang2021" / "data_Xiang_2021.csv.gz").query(
        "0 <= Response <= 100"
    )
    shares = {
        "subject": frame["Subj_idx"],
        "p": frame["Stimulus"] / 100,
        "response": frame["Response"] / 100,
    }
    return bw.read_trials(frame[["AveStim", "Duration"]].assign(**shares), resolution=0.01)


def group_study(name: str) -> bw.Trials:
    """Of CPC18, every fourth person under the paper's filter."""
    if QUICK:
        return stand_in("choice")
    if name == "cpc18":
        trials = cpc18()
        return trials.subset(subjects=trials.subjects[::4])
    if name == "cpc15":
        return bw.read_trials(data_folder() / name)
    return {"vives": vives, "kable": kable}[name]()


def fold_of_problems(trials: bw.Trials) -> np.ndarray:
    """Problems are sorted by outcomes and chances, the better outcome first, and dealt in turn into
    five folds.
    """
    frame = trials.frame[GAMBLES].copy()
    for high, p, low in (GAMBLES[:3], GAMBLES[3:]):
        frame[p] = frame[p].where(frame[high] >= frame[low], 1 - frame[p]).round(6)
        frame[[low, high]] = np.sort(frame[[low, high]], axis=1)
    return frame.groupby(GAMBLES).ngroup().to_numpy() % 5


def jdb(resolution: float | None = 0.01) -> bw.Trials:
    if QUICK:
        return stand_in("estimation")
    return bw.read_trials(
        data_folder() / "zhang2020" / "ExpJDB_*", task="estimation", resolution=resolution
    )


def in_order(trials: bw.Trials) -> bw.Trials:
    """With a column `trial` that counts each person's rows."""
    frame = trials.frame
    return bw.read_trials(
        frame.assign(trial=frame.groupby("subject").cumcount() + 1),
        task=trials.task,
        resolution=trials.resolution,
    )


def every_fifth(trials: bw.Trials) -> np.ndarray:
    return (trials.frame.groupby("subject").cumcount() % 5 == 4).to_numpy()


def fifth_of_problems(trials: bw.Trials, seed: int = 0) -> np.ndarray:
    """A random fifth of each person's problems, with all their repeats."""
    frame, rng = trials.frame, np.random.default_rng(seed)

    def pick(problems):
        own = problems.unique()
        return problems.isin(rng.permutation(own)[: round(len(own) / 5)])

    return (
        frame.groupby("subject")["problem" if "problem" in frame else "GameID"]
        .transform(pick)
        .to_numpy(bool)
    )
