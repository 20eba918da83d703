"""The paper's adaptation experiment: a simulator of its design, and its analysis."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.data.table import Trials, table_of
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.evaluation.simulation import simulate
from bayesweight.models.model import model
from bayesweight.parts.base import Encoding
from bayesweight.parts.components import BimodalP, BoundedLOE
from bayesweight.results.fits import Fit
from bayesweight.tasks.catalogue import TASKS

# Bimodal and uniform trials, as in the paper's three designs.
_SCHEDULES = {"none": (740, 0), "after": (740, 396), "interleaved": (942, 198)}
# The paper gives neither the distances of its modes from one half nor their widths.
_DISTANCES = (0.15, 0.3)
_MODE_SD = 0.08
_BIN = 0.05


@checked
def simulate_adaptation(
    subjects: int = 26,
    *,
    uniform: str = "none",
    encoding: Encoding | None = None,
    parameters: Mapping[str, Any] | None = None,
    spread: float = 0.0,
    seed: int = 0,
) -> Trials:
    """Simulate observers whose prior has adapted to a bimodal stimulus distribution.

    Each subject has their own two modes, equally far from one half.

    Parameters
    ----------
    subjects : int
    uniform : {"none", "after", "interleaved"}
        740 bimodal trials; those and then 396 uniform ones; or 942 with 198 uniform ones in
        between. The simulated prior does not change during the uniform trials.
    encoding : Encoding, optional
        ``BoundedLOE()`` by default.
    parameters, spread, seed : optional
        As in `simulate`. By default all subjects have sigma 0.06 and beta 0.05.

    Returns
    -------
    Trials
        Simulated estimates, with the columns ``distribution`` ("bimodal" or "uniform") and
        ``trough``.
    """
    require_count("subjects", subjects)
    require_choice("uniform", uniform, _SCHEDULES)
    bimodal, flat = _SCHEDULES[uniform]
    rng = seeds.stream(seed, "adaptation")
    distances = rng.uniform(*_DISTANCES, subjects)
    frames = []
    for number, distance in enumerate(distances, 1):
        p = np.round(rng.normal(0.5 + distance * rng.choice([-1, 1], 2 * bimodal), _MODE_SD), 2)
        p = np.concatenate([p[(p > 0) & (p < 1)][:bimodal], rng.integers(1, 100, flat) / 100])
        frame = pd.DataFrame(
            {"p": p, "distribution": ["bimodal"] * bimodal + ["uniform"] * flat, "trough": 0.5}
        )
        order = rng.permutation(len(frame)) if uniform == "interleaved" else slice(None)
        frames.append(frame.iloc[order].assign(subject=f"sim{number:0{len(str(subjects))}}"))

    prior = {"prior_mean_1": 0.5 - distances, "prior_mean_2": 0.5 + distances}
    values = {**prior, "prior_sd_1": _MODE_SD, "prior_sd_2": _MODE_SD, **(parameters or {})}
    observer = model(prior=BimodalP(), encoding=encoding or BoundedLOE())
    return simulate(
        observer, pd.concat(frames, ignore_index=True), parameters=values, spread=spread, seed=seed
    )


@checked
def adaptation_curves(fit: Fit) -> xr.Dataset:
    """Align bias on each subject's trough, and set the recovered prior beside the stimuli.

    Parameters
    ----------
    fit : Fit
        A fit of estimates. A ``trough`` column gives each subject's trough, which is otherwise 0.5.
        If there is a ``distribution`` column, only its "bimodal" trials make up the stimulus
        density.

    Returns
    -------
    xarray.Dataset
        Over ``subject`` and ``offset`` (p minus the trough, in bins of 0.05): ``data_bias`` and
        ``model_bias``. Over ``subject`` and ``p``: the ``stimuli`` as a smoothed density and, for
        an observer, the ``prior``. Over ``subject``: their ``overlap``, from 0 to 1.
    """
    if not TASKS[fit.trials.task].demands.reports_weight:
        raise BayesweightError("The adaptation analysis is for estimates.")
    frame = fit.trials.frame
    p = (np.arange(100) + 0.5) / 100
    curves = fit.curves(p, decompose=False)
    frame["offset"] = np.round(
        np.floor((frame["p"] - frame.get("trough", 0.5)) / _BIN + 0.5 + 1e-9) * _BIN, 10
    )
    frame["data_bias"] = frame["response"] - frame["p"]
    frame["model_bias"] = np.nan
    adapting = frame[frame["distribution"] == "bimodal"] if "distribution" in frame else frame
    densities = []
    for label, rows in table_of(fit.trials).rows.items():
        frame.loc[rows, "model_bias"] = np.interp(
            frame["p"][rows], p, curves["bias"].sel(subject=label)
        )
        shown = adapting["p"][adapting["subject"] == label].to_numpy()
        smoothed = np.exp(-0.5 * ((p[:, None] - shown) / 0.02) ** 2).sum(axis=1)
        densities.append(smoothed / (smoothed.mean() or np.nan))

    aligned = frame.groupby(["subject", "offset"])[["data_bias", "model_bias"]].mean().to_xarray()
    dataset = (
        aligned.sel(subject=fit.trials.subjects)
        .assign_coords(p=p)
        .assign(stimuli=(("subject", "p"), densities))
    )
    if "prior" in curves:
        dataset["prior"] = curves["prior"]
        dataset["overlap"] = np.minimum(
            dataset["prior"] / dataset["prior"].mean("p"), dataset["stimuli"]
        ).mean("p")
    return dataset.assign_attrs(simulated=int(fit.trials.simulated))
