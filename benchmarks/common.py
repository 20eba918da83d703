"""The real data, and the splits on which its figures are reported."""

import os
import sys
from pathlib import Path

import numpy as np

import bayesweight as bw


def data_folder() -> Path:
    if "BAYESWEIGHT_DATA" not in os.environ:
        sys.exit("Set BAYESWEIGHT_DATA to the folder that holds zhang2020/ and cpc15/.")
    return Path(os.environ["BAYESWEIGHT_DATA"])


def zhang(task: str, resolution: float | None = None) -> bw.Trials:
    return bw.read_trials(data_folder() / "zhang2020", task=task, resolution=resolution)


def jdb() -> bw.Trials:
    return bw.read_trials(data_folder() / "zhang2020" / "ExpJDB_*", task="estimation", resolution=0.01)


def every_fifth(trials: bw.Trials) -> np.ndarray:
    return (trials.frame.groupby("subject").cumcount() % 5 == 4).to_numpy()


def fifth_of_problems(trials: bw.Trials) -> np.ndarray:
    """A random fifth of each person's problems, with all their repeats."""
    frame, rng = trials.frame, np.random.default_rng(0)

    def pick(problems):
        own = problems.unique()
        return problems.isin(rng.permutation(own)[: round(len(own) / 5)])

    return frame.groupby("subject")["problem"].transform(pick).to_numpy(bool)
