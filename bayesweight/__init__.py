"""Why do people distort probabilities? Bayesian observers and their rivals, fitted to behaviour."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from bayesweight._version import __version__ as __version__

if _TYPE_CHECKING:
    from bayesweight import plot as plot
    from bayesweight.errors import BayesweightError as BayesweightError
    from bayesweight.errors import BayesweightWarning as BayesweightWarning
    from bayesweight.evaluation.adaptation import adaptation_curves as adaptation_curves
    from bayesweight.evaluation.adaptation import simulate_adaptation as simulate_adaptation
    from bayesweight.evaluation.comparison import compare as compare
    from bayesweight.evaluation.cross_validation import cross_validate as cross_validate
    from bayesweight.evaluation.empirical import data_curves as data_curves
    from bayesweight.evaluation.findings.rule import findings as findings
    from bayesweight.evaluation.recovery import Recovery as Recovery
    from bayesweight.evaluation.recovery import recover as recover
    from bayesweight.evaluation.resampling import bootstrap as bootstrap
    from bayesweight.evaluation.simulation import Truth as Truth
    from bayesweight.evaluation.simulation import simulate as simulate
    from bayesweight.modeling.models import Model as Model
    from bayesweight.modeling.models import model as model
    from bayesweight.observer.encodings import BoundedLOE as BoundedLOE
    from bayesweight.observer.encodings import FreeE as FreeE
    from bayesweight.observer.encodings import PriorMatchedE as PriorMatchedE
    from bayesweight.observer.encodings import UnboundedLOE as UnboundedLOE
    from bayesweight.observer.encodings import UniformE as UniformE
    from bayesweight.observer.parts import Encoding as Encoding
    from bayesweight.observer.parts import Prior as Prior
    from bayesweight.observer.priors import BimodalP as BimodalP
    from bayesweight.observer.priors import FreeP as FreeP
    from bayesweight.observer.priors import GaussianP as GaussianP
    from bayesweight.observer.priors import UniformP as UniformP
    from bayesweight.observer.theory import observer_curves as observer_curves
    from bayesweight.parameters import Parameter as Parameter
    from bayesweight.planning.adaptive import Adaptive as Adaptive
    from bayesweight.planning.power import power as power
    from bayesweight.planning.stimuli import choose_stimuli as choose_stimuli
    from bayesweight.results.export import numpyro_model as numpyro_model
    from bayesweight.results.fits import Fit as Fit
    from bayesweight.results.fits import load as load
    from bayesweight.results.fitting import fit as fit
    from bayesweight.results.joint import fit_jointly as fit_jointly
    from bayesweight.tasks.reading import read_trials as read_trials
    from bayesweight.trials.table import Trials as Trials
    from bayesweight.weighting.own import Weighting as Weighting

# Each name is imported on first use, so that `import bayesweight` does not wait for JAX.
_NAMES = {
    "errors": ["BayesweightError", "BayesweightWarning"],
    "evaluation.adaptation": ["adaptation_curves", "simulate_adaptation"],
    "evaluation.comparison": ["compare"],
    "evaluation.cross_validation": ["cross_validate"],
    "evaluation.empirical": ["data_curves"],
    "evaluation.findings.rule": ["findings"],
    "evaluation.recovery": ["Recovery", "recover"],
    "evaluation.resampling": ["bootstrap"],
    "evaluation.simulation": ["Truth", "simulate"],
    "results.export": ["numpyro_model"],
    "modeling.models": ["Model", "model"],
    "observer.encodings": ["BoundedLOE", "FreeE", "PriorMatchedE", "UnboundedLOE", "UniformE"],
    "observer.parts": ["Encoding", "Prior"],
    "observer.priors": ["BimodalP", "FreeP", "GaussianP", "UniformP"],
    "observer.theory": ["observer_curves"],
    "parameters": ["Parameter"],
    "planning.adaptive": ["Adaptive"],
    "planning.power": ["power"],
    "planning.stimuli": ["choose_stimuli"],
    "results.fits": ["Fit", "load"],
    "results.fitting": ["fit"],
    "results.joint": ["fit_jointly"],
    "tasks.reading": ["read_trials"],
    "trials.table": ["Trials"],
    "weighting.own": ["Weighting"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = ["plot", *_HOMES]


def __getattr__(name: str) -> object:
    if name == "plot":
        return _import_module("bayesweight.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesweight' has no attribute {name!r}")
    return getattr(_import_module(f"bayesweight.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
