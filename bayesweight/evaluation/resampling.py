"""`bootstrap`: how much a ranking of models depends on who took part."""

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.errors import BayesweightError, require_choice, require_count


def bootstrap(
    scores: pd.DataFrame, *, reference: str | None = None, samples: int = 10_000, seed: int = 0
) -> pd.DataFrame:
    """Resample subjects, as the paper does, to see how firmly one model beats the others.

    Parameters
    ----------
    scores : pandas.DataFrame
        A row a subject and a column a model, lower being better: the output of `cross_validate`
        or `compare` with ``by_subject``.
    reference : str, optional
        The model to compare with; the best by default.
    samples : int
        How many times to resample.
    seed : int

    Returns
    -------
    pandas.DataFrame
        By model: the summed ``difference`` from the reference; its 95% interval, ``lower`` to ``upper``;
        and ``support``, the share of samples in which the reference wins. With one subject these are NaN.
    """
    require_count("samples", samples, 100)
    if not isinstance(scores, pd.DataFrame) or scores.empty or not np.isfinite(scores.to_numpy(float)).all():
        raise BayesweightError("scores must be a table of finite numbers, with subjects in rows and models in columns.")
    reference = scores.sum().idxmin() if reference is None else reference
    require_choice("reference", reference, list(scores))
    differences, count = scores.sub(scores[reference], axis=0), len(scores)
    rng = seeds.stream(seed, "bootstrap")
    values = differences.to_numpy(float)
    totals = np.array([values[rng.integers(count, size=count)].sum(axis=0) for _ in range(samples)])
    lower, upper = np.quantile(totals, [0.025, 0.975], axis=0)
    table = pd.DataFrame({"support": (totals > 0).mean(axis=0), "lower": lower, "upper": upper}, scores.columns)
    table.loc[(scores.columns == reference) | (count < 2)] = np.nan
    table.insert(0, "difference", differences.sum())
    return table.rename_axis("model").sort_values("difference")


def summed_delta(scores: pd.DataFrame) -> pd.Series:
    """The paper's measure: each subject's distance from their own best model, summed."""
    return scores.sub(scores.min(axis=1), axis=0).sum(skipna=False)
