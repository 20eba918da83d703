"""Figures.

Each function draws on the matplotlib axes that it is given, or on new ones, and returns them.
"""

from bayesweight.plot.checks import adaptation, ppc, prior_predictive, recovery
from bayesweight.plot.comparisons import (
    comparison,
    contrast,
    correlations,
    power,
    reliability,
    types,
)
from bayesweight.plot.curves import (
    bias,
    decomposition,
    drift,
    prior,
    resources,
    variability,
    weighting,
)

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
    "types",
    "variability",
    "weighting",
]
