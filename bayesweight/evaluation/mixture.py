"""`types`: the share of a population that each model describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln, softmax

from bayesweight import seeds
from bayesweight.arguments import checked
from bayesweight.arrays import log_mean_exp
from bayesweight.errors import BayesweightError
from bayesweight.evaluation.comparison import compare, labelled_fits
from bayesweight.results.estimate import interval_ends
from bayesweight.results.fits import Fit

_CHAINS = 200
_SWEEPS = 400  # The first half are warm-up.


@dataclass(frozen=True)
class Types:
    """Which model describes whom. Made by `types`.

    Attributes
    ----------
    shares : pandas.DataFrame
        By model: the posterior mean ``share`` of the population, from ``share_lower`` to
        ``share_upper``. ``exceedance`` is the chance that the model is the commonest, protected
        against the possibility that all are equally common.
    members : pandas.DataFrame
        By subject, with a column for each model: the chance that the person is of that type.
    p_equal_shares : float
        The posterior chance that all the models are equally common.
    """

    shares: pd.DataFrame
    members: pd.DataFrame
    p_equal_shares: float


def _gibbs(
    log_evidence: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws of the shares and of the count of each type, and each person's chances.

    The chains start from the prior, which is flat over the shares.
    """
    models = log_evidence.shape[1]
    likelihoods = softmax(log_evidence, axis=1)
    counts = np.zeros((_CHAINS, models))
    share_draws = []
    count_draws = []
    members = np.zeros_like(likelihoods)
    for sweep in range(_SWEEPS):
        shares = rng.gamma(1 + counts)
        shares /= shares.sum(axis=1, keepdims=True)
        chances = shares[:, None] * likelihoods
        chances /= chances.sum(axis=2, keepdims=True)
        counts = rng.multinomial(1, chances).sum(axis=1)
        if sweep >= _SWEEPS // 2:
            share_draws.append(shares)
            count_draws.append(counts)
            members += chances.mean(axis=0)
    return np.concatenate(share_draws), np.concatenate(count_draws), members / len(share_draws)


def _chance_of_equal_shares(counts: np.ndarray) -> float:
    """From even odds, by the posterior's density at equal shares over the prior's.

    Given the counts, that posterior is a Dirichlet.
    """
    models = counts.shape[1]
    people = counts[0].sum()
    log_densities = gammaln(models + people) - gammaln(1 + counts).sum(axis=1)
    log_densities -= people * np.log(models)
    return float(expit(log_mean_exp(log_densities) - gammaln(models)))


def mixture_of(log_evidence: pd.DataFrame, interval: float, seed: int) -> Types:
    """From a table of subjects by models."""
    ends = interval_ends(interval)
    shares, counts, members = _gibbs(log_evidence.to_numpy(), seeds.stream(seed, "types"))
    models = shares.shape[1]
    commonest = np.bincount(shares.argmax(axis=1), minlength=models) / len(shares)
    p_equal = _chance_of_equal_shares(counts)
    lower, upper = np.quantile(shares, ends, axis=0)
    columns = {
        "share": shares.mean(axis=0),
        "share_lower": lower,
        "share_upper": upper,
        "exceedance": (1 - p_equal) * commonest + p_equal / models,
    }
    by_subject = pd.DataFrame(members, log_evidence.index, log_evidence.columns)
    return Types(pd.DataFrame(columns, log_evidence.columns), by_subject, p_equal)


@checked
def types(
    fits: Mapping[str, Fit] | Sequence[Fit],
    *,
    interval: float = 0.9,
    seed: int = 0,
    executor: Any = None,
    progress: bool = True,
) -> Types:
    """Estimate the share of people that each model describes, and each person's type.

    Each person is taken to follow one of the models, which is drawn from shares with a flat
    Dirichlet prior (Stephan and colleagues, 2009). Exceedance is protected as by Rigoux and
    colleagues (2014).

    Parameters
    ----------
    fits : dict or list of Fit
        Two or more separate fits of the same trials. The keys name the types.
    interval : float
        The probability inside ``share_lower`` and ``share_upper``.
    seed, executor, progress : optional
        As in `fit`.

    Returns
    -------
    Types

    Warns
    -----
    BayesweightWarning
        Where a person's evidence has too large a Monte Carlo error to use.
    """
    interval_ends(interval)
    named = labelled_fits(fits)
    if len(named) < 2:
        raise BayesweightError("Types need at least two fits, as in {'EU': linear, 'PT': prelec}.")
    deviances = compare(named, by_subject="evidence", executor=executor, progress=progress)
    mixture = mixture_of(deviances / -2, interval, seed)
    simulated = next(iter(named.values())).trials.simulated
    mixture.shares.attrs.update(interval=interval, simulated=simulated)
    return mixture
