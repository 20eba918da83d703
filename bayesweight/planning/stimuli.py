"""`choose_stimuli`: a fixed set, built up one best stimulus at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.errors import BayesweightError, require_count
from bayesweight.modeling.models import Model
from bayesweight.planning.candidates import Candidates
from bayesweight.planning.information import Information, people_for
from bayesweight.planning.quantities import Quantities
from bayesweight.planning.separation import Separation
from bayesweight.progress import tracked
from bayesweight.results.fits import Fit
from bayesweight.trials.stimuli import StimulusSource


@checked
def choose_stimuli(
    candidates: StimulusSource,
    model: Model | str | Fit | Sequence[Model | str | Fit] | Mapping[str, Model | str | Fit],
    *,
    trials: int,
    about: str | Sequence[str] | None = None,
    repeat: bool | None = None,
    task: str | None = None,
    resolution: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Choose the stimuli that tell most about one person, or that best tell some models apart.

    Parameters
    ----------
    candidates : pandas.DataFrame or path
        A row for each stimulus that could be shown, under our column names. Other columns are kept.
    model : Model, str or Fit; or a list or dict of them
        People are drawn from a model's priors, or as new members of a pooled pilot's group.
    trials : int
        How many to choose.
    about : str or list of str, optional
        For one model: its scalar parameters, "u_index", or the curves "weight", "prior" and "resources".
        By default, the parameters of the weighting function, or an observer's noise, prior and encoding.
    repeat : bool, optional
        Whether a candidate may be chosen again while others are unused. By default it may, except in choice.
    task, resolution : optional
        As in `simulate`.
    seed : int

    Returns
    -------
    pandas.DataFrame
        Rows of the candidates with their index, the best first. Shuffle them before you show them.
    """
    require_count("trials", trials)
    sources: Any = (
        model.values()
        if isinstance(model, Mapping)
        else model
        if isinstance(model, list | tuple)
        else [model]
    )
    by_model = [Candidates.of(candidates, source, task, resolution) for source in sources]
    rng = seeds.stream(seed, "stimuli")
    criterion: Information | Separation
    if len(by_model) == 1:
        criterion = Information.of(
            Quantities.of(by_model[0], about), by_model[0].draws(people_for(by_model[0]), rng), rng
        )
    elif about is not None or not by_model:
        raise BayesweightError(
            "Give one model, to learn about its parameters; or several, without about=."
        )
    else:
        criterion = Separation(by_model, rng)
    chosen: list[int] = []
    for _ in tracked(range(trials), "Choosing stimuli"):
        shown = np.bincount(chosen, minlength=len(by_model[0]))
        chosen.append(by_model[0].best(criterion.gains(), shown, repeat))
        criterion.take(chosen[-1])
    return by_model[0].table.iloc[chosen]
