"""`bootstrap`: how much a ranking of models depends on who took part."""

import numpy as np
import pandas as pd

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.errors import BayesweightError, require_choice, require_count, warn

_SAMPLES = 10_000


@checked
def bootstrap(
    scores: pd.DataFrame, *, reference: str | None = None, samples: int = _SAMPLES, seed: int = 0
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
        By model: the summed ``difference`` from the reference; its 95% interval, ``lower`` to
        ``upper``; and ``support``, the share of samples in which the reference wins. With one
        subject these are NaN.
    """
    require_count("samples", samples, 100)
    _require_scores(scores)
    if scores.attrs.get("hold_out") == "new_problems":
        warn(
            "This resamples people alone, which is too narrow for new problems. cross_validate's "
            "table has both."
        )
    reference = scores.sum().idxmin() if reference is None else reference
    if not np.isscalar(reference) or reference not in scores:
        require_choice("reference", reference, list(map(str, scores)))
    differences = scores.sub(scores[reference], axis=0)
    totals = _resampled(differences, samples, seeds.stream(seed, "bootstrap"))
    return _described(differences, totals, (scores.columns == reference) | (len(scores) < 2))


def _require_scores(scores: object) -> None:
    table = scores if isinstance(scores, pd.DataFrame) else pd.DataFrame()
    numbers = table.select_dtypes("number").to_numpy(float, na_value=np.nan)
    by_model = "ranked_by" in table.attrs or table.index.name == "model"
    if table.empty or by_model or numbers.shape != table.shape or not np.isfinite(numbers).all():
        raise BayesweightError(
            "scores must be a table of finite numbers, with subjects in rows and models in "
            "columns, as from compare(fits, by_subject='loo') or cross_validate(..., "
            "by_subject=True)."
        )


def _resampled(differences: pd.DataFrame, samples: int, rng: np.random.Generator) -> np.ndarray:
    """(sample, model) totals."""
    values = differences.to_numpy(float)
    count = len(differences)
    return np.array([values[rng.integers(count, size=count)].sum(axis=0) for _ in range(samples)])


def _described(
    differences: pd.DataFrame, totals: np.ndarray, undefined: np.ndarray
) -> pd.DataFrame:
    lower, upper = np.quantile(totals, [0.025, 0.975], axis=0)
    table = pd.DataFrame(
        {"support": (totals > 0).mean(axis=0), "lower": lower, "upper": upper}, differences.columns
    )
    table.loc[undefined] = np.nan
    table.insert(0, "difference", differences.sum())
    return table.rename_axis("model").sort_values("difference")


def crossed_bootstrap(
    losses: pd.DataFrame, people: np.ndarray, problems: np.ndarray, seed: int
) -> pd.DataFrame:
    """As `bootstrap`, from each trial's losses, where the problems are a sample as well as the
    people.

    Both are resampled. That counts the noise of each person on each problem twice, so the sum is
    narrowed to the two-way variance of Cameron, Gelbach & Miller (2011), though never below that of
    people or problems alone.
    """
    best = losses.sum().idxmin()
    rng = seeds.stream(seed, "bootstrap")
    differences = losses.sub(losses[best], axis=0)
    sums = [
        differences.groupby(keys, sort=False).sum()
        for keys in (people, problems, [people, problems])
    ]
    of_people, of_problems, of_pairs = (
        len(by_cluster) * by_cluster.var(ddof=0).to_numpy() for by_cluster in sums
    )
    variance = np.max([of_people + of_problems - of_pairs, of_people, of_problems], axis=0)
    total = differences.sum().to_numpy()
    deviations = sum(_resampled(by_cluster, _SAMPLES, rng) - total for by_cluster in sums[:2])
    totals = total + deviations * np.sqrt(variance / np.maximum(of_people + of_problems, 1e-300))
    return _described(differences, totals, (losses.columns == best) | (len(sums[2]) < 2))


def summed_delta(scores: pd.DataFrame) -> pd.Series:
    """The paper's measure: each subject's distance from their own best model, summed."""
    return scores.sub(scores.min(axis=1), axis=0).sum(skipna=False)
