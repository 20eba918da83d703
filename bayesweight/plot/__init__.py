"""Figures. Each function draws on the matplotlib axes that it is given, or on new ones, and returns them."""

from bayesweight.plot.checks import adaptation, ppc, recovery
from bayesweight.plot.comparisons import comparison, contrast
from bayesweight.plot.curves import (
    bias,
    decomposition,
    drift,
    prior,
    resources,
    variability,
    weighting,
)
from bayesweight.plot.differences import correlations, reliability
from bayesweight.plot.planning import power
from bayesweight.plot.priors import prior_predictive

__all__ = [
    "adaptation",
    "bias",
    "comparison",
    "contrast",
    "correlations",
    "decomposition",
    "drift",
    "power",
    "ppc",
    "prior",
    "prior_predictive",
    "recovery",
    "reliability",
    "resources",
    "variability",
    "weighting",
]
