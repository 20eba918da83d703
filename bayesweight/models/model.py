"""`model`: an immutable description of what to fit."""

import inspect
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import pandas as pd

from bayesweight.arguments import checked
from bayesweight.data.sources import Source
from bayesweight.data.table import Trials, table_of
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.models.binding import specify
from bayesweight.models.blocks import Block
from bayesweight.models.layout import declared_prior, group_keys, require_known, with_statement
from bayesweight.models.options import (
    ChoiceOptions,
    Method,
    ReportOptions,
    Structure,
    correlated_names,
    heuristic_names,
    under_recipe,
)
from bayesweight.models.prior_tables import as_html, as_text, prior_table, standard_priors
from bayesweight.parts.base import Encoding, Part, Prior, defined_part
from bayesweight.parts.components import (
    BimodalP,
    BoundedLOE,
    FreeE,
    FreeP,
    GaussianP,
    PriorMatchedE,
    UnboundedLOE,
    UniformE,
    UniformP,
)
from bayesweight.parts.custom import OwnWeighting, Weighting, tried
from bayesweight.parts.decoder import exponent_of, name_of
from bayesweight.parts.observer import Observer
from bayesweight.parts.rivals import (
    LILO,
    LOG_ODDS_NAMES,
    FreeW,
    Linear,
    LogOdds,
    Prelec,
    TverskyKahneman,
)
from bayesweight.parts.stated import Stated, as_option, stated
from bayesweight.parts.weighting import WeightingModel
from bayesweight.tasks.catalogue import as_trials
from bayesweight.tasks.prospects.utility import UTILITIES
from bayesweight.tasks.recipes import RECIPES

# Finding the weighting model that a name or some parts ask for.

_RIVALS: dict[str, WeightingModel] = {
    rival.name: rival
    for rival in (
        *(LogOdds(*kind) for kind in LOG_ODDS_NAMES),
        LILO(),
        Prelec(),
        TverskyKahneman(),
        Linear(),
        FreeW(),
    )
}
_PRIORS = (UniformP, GaussianP, BimodalP, FreeP)
_ENCODINGS = (
    UniformE,
    UnboundedLOE,
    BoundedLOE,
    PriorMatchedE,
    FreeE,
)


def weighting_model(
    name: str | None, prior: object, encoding: object, weighting: object
) -> WeightingModel:
    """Parts are copied, so that changing one later cannot change the model."""
    if weighting is not None:
        if not isinstance(weighting, Weighting) or any(
            given is not None for given in (name, prior, encoding)
        ):
            raise BayesweightError(
                "weighting= takes an instance of a bw.Weighting, and no name, prior or encoding."
            )
        return tried(OwnWeighting(deepcopy(weighting)))
    if name is None and isinstance(prior, Prior) and isinstance(encoding, Encoding):
        return Observer(deepcopy(prior), deepcopy(encoding))
    if not isinstance(name, str):
        raise BayesweightError(
            "Give a model's name, both a prior and an encoding object, or weighting=."
        )
    if name in _RIVALS:
        if prior is not None or encoding is not None:
            raise BayesweightError(f"{name} has no prior or encoding.")
        return _RIVALS[name]
    prior_kind, encoding_kind = observer_kinds(name)
    return Observer(configured(prior_kind, prior), configured(encoding_kind, encoding))


def observer_kinds(name: str) -> tuple[type[Prior], type[Encoding]]:
    first, _, second = name.partition("+")
    prior = defined_part(Prior, first.strip())
    encoding = defined_part(Encoding, second.strip())
    if not (prior and encoding):
        raise BayesweightError(
            f"Unknown model {name!r}. Valid: {', '.join(_RIVALS)}; or PRIOR+ENCODING, as in "
            f"FreeP+FreeE, with a prior from {', '.join(kind.__name__ for kind in _PRIORS)} and "
            f"an encoding from {', '.join(kind.__name__ for kind in _ENCODINGS)}. A part of your "
            "own must be defined first."
        )
    return prior, encoding


def configured(kind: type[Part], given: object) -> Any:
    if isinstance(given, kind):
        return deepcopy(given)
    if not isinstance(given, Mapping | None):
        raise BayesweightError(
            f"The name asks for {kind.__name__}, but {given!r} was given. Omit the name."
        )
    for key in given or {}:
        require_choice(f"setting of {kind.__name__}", key, list(inspect.signature(kind).parameters))
    return kind(**{key: tupled(value) for key, value in (given or {}).items()})


def tupled(value: Any) -> Any:
    """JSON and TOML give lists where there were tuples."""
    return tuple(map(tupled, value)) if isinstance(value, list) else value


_GROUPS = (ReportOptions, ChoiceOptions, Method, Structure)
OPTION_NAMES = [name for group in _GROUPS for name in group.names()] + [
    "utility",
    "decoder",
    "parameters",
]


@dataclass(frozen=True, repr=False)
class Model:
    """An immutable model. Made by `model`, which describes its options."""

    _weighting: WeightingModel
    reports: ReportOptions = field(default_factory=ReportOptions)
    choices: ChoiceOptions = field(default_factory=ChoiceOptions)
    method: Method = field(default_factory=Method)
    structure: Structure = field(default_factory=Structure)
    utility: str = "power"
    decoder: str | float = "mean"
    parameters: tuple[tuple[str, Stated], ...] = ()

    @property
    def name(self) -> str:
        """The name of the weighting model, such as "FreeP+FreeE"."""
        return self._weighting.name

    def __str__(self) -> str:
        implied = options_of(Model(self._weighting)) | dict(RECIPES[self.method.recipe].options)
        changed = []
        for key, value in options_of(self).items():
            if key not in ("formulas", "parameters") and value != implied[key]:
                changed.append(f"{key}={'+'.join(value) if isinstance(value, tuple) else value}")
        changed += [f"{key}={as_option(prior)}" for key, prior in self.parameters]
        changed += [f"{key} {formula}" for key, formula in self.structure.formulas]
        return f"{self.name} ({', '.join(changed)})" if changed else self.name

    def __repr__(self) -> str:
        return f"<Model {self}>\n{as_text(self.priors())}"

    def _repr_html_(self) -> str:
        return as_html(f"Model {self}", self.priors())

    @checked
    def priors(
        self, trials: Trials | Source | None = None, *, task: str | None = None
    ) -> pd.DataFrame:
        """Tabulate every parameter with its prior.

        Parameters
        ----------
        trials : Trials, optional
            A study, which settles the task's parameters and the formulas' effects.
        task : {"estimation", "pricing", "choice"}, optional
            Without trials: the task, on its standard design. By default all, with a column that
            says which apply.

        Returns
        -------
        pandas.DataFrame
            A row a parameter: its ``prior`` in words, and its ``median`` and 90% interval,
            ``lower`` to ``upper``, in natural units. Effects are on the link scale, and curves have
            no numbers.
        """
        if trials is None:
            return standard_priors(self._weighting, options_of(self), task)
        spec, conditions = specify(
            self._weighting, options_of(self), table_of(as_trials(trials, task))
        )
        require_known(dict(self.parameters), spec)
        of_group = set(dict(self.parameters)) & set(group_keys(spec))
        return prior_table(
            spec,
            conditions,
            bool(of_group or self.structure.visits or self.structure.correlated),
            [effect.name for effect in spec.crossed if effect.sd_name in of_group],
        )


def weighting_of(model: Model) -> WeightingModel:
    return model._weighting


def options_of(model: Model) -> dict[str, Any]:
    """The arguments of `model` that make this one, but for its name and parts, in plain JSON types."""
    options: dict[str, Any] = {}
    for group in (model.reports, model.choices, model.method, model.structure):
        options |= asdict(group)
    options["utility"] = model.utility
    options["decoder"] = model.decoder
    options["formulas"] = dict(model.structure.formulas)
    options["parameters"] = {name: as_option(prior) for name, prior in model.parameters}
    observer = model._weighting
    if isinstance(observer, Observer):
        options |= {"cells": observer.cells or None, "nodes": observer.nodes or None}
    return options


@checked
def model(
    name: str | None = None,
    *,
    prior: Prior | Mapping[str, Any] | None = None,
    encoding: Encoding | Mapping[str, Any] | None = None,
    weighting: Weighting | None = None,
    formulas: Mapping[str, str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    cells: int | None = None,
    nodes: int | None = None,
    **options: Any,
) -> Model:
    """Describe a model, by name or from parts.

    Parameters
    ----------
    name : str, optional
        A prior and an encoding, as in "FreeP+FreeE", or one of "BLO", "BLO-constV", "LLO-Vp",
        "LLO", "LILO", "Prelec", "Tversky-Kahneman", "Linear" and "FreeW", which is any smooth
        rising curve.
    prior, encoding : Prior, Encoding or dict, optional
        Parts to compose in place of a name; or settings for the named parts, as in ``{"length":
        0.1}``.
    weighting : Weighting, optional
        A weighting function of your own, in place of a name.
    formulas : dict, optional
        What varies with what, as in ``{"sigma": "~ C(Numerosity)", "prior": "~ block"}``.
        Keys are parameter names, "prior" or "encoding".
    parameters : dict, optional
        A number fixes a parameter, and a distribution replaces its prior: NumPyro's ``Normal``,
        ``LogNormal``, ``HalfNormal``, ``Uniform`` or ``TruncatedNormal``, or one as text, such as
        "LogNormal(-2.5, 0.5)". Under partial pooling the prior is the group's. A name ties two
        parameters, as in ``{"alpha_loss": "alpha_gain"}``.
    cells, nodes : int, optional
        The sizes of an observer's grids over p and over the measurement.
    **options
        rounding : bool, default True
            Allow for a habit of reporting round numbers.
        noise : {"scaled", "constant"}
            Pricing: whether noise grows with the gamble's range.
        choice_rule : {"learned", "contrast", "relative", "plain"}
            Choice: what a difference in value is relative to. "relative" takes the problem's span
            of utilities, "contrast" a learned blend of that and the distance between the two
            gambles, and "plain" nothing. "learned" takes that blend to a learned power, and so
            holds the other three.
        choice_link : {"logit", "probit"}
            Choice: the function that turns that relative difference into a probability.
        heuristics : list of str
            Choice: any of "regret", "equal_weights", "worst_outcome" and "sign". Each gets a weight
            of that name.
        utility : {"power", "exponential", "linear", "crra"}
            Pricing and choice: the utility of money. "crra" allows any relative risk aversion, but
            only outcomes above 0.
        lapses : bool, default True
            Choice: allow for random choices.
        repeats : {"correlated", "independent"}
            Choice: whether a person's repeats of one problem may be alike.
        choice_weight : {"sampled", "mean"}
            Choice: whether an observer chooses by each trial's noisy estimate, or by its mean, as
            in the paper. The mean does not identify the encoding.
        problem_effects : bool, default True
            Choice, under partial pooling where people share problems: give each problem an effect
            in the log odds.
        decoder : {"mean", "median", "mode"} or float
            An observer's estimate: that of the posterior, or what minimises the error to a power
            from 1 to 10.
        report_noise : {"constant", "log_odds", "both"}
            Estimation and pricing: whether noise in the answer is the same all along the scale, or
            tapers at its ends.
        reversals : bool, default False
            Estimation: allow for answers that are those of 1 - p.
        drift : str, optional
            The column that orders a person's trials. Noise, habits and the prior then change
            smoothly along it.
        visits : str, optional
            The column that names each trial's visit. Under partial pooling, each visit deviates
            from its person.
        correlated : list of str or True, optional
            Under partial pooling: the scalar parameters, "u_index" and columns that describe
            people, which may correlate between people. True means all the parameters.
        knots : int, optional
            At how many values of a continuous covariate the model is worked out: 9 for observers,
            and otherwise 33.
        recipe : {"default", "paper"}
            "paper" is the published method, and sets all of the above.
        likelihood : {"analytical", "categorical"}
            With the paper's recipe only.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = bw.model("Prelec", parameters={"delta": 1}, formulas={"gamma": "~ block"})
    >>> print(model)
    Prelec (delta=1.0, gamma ~ block)
    """
    for key in options:
        require_choice("model option", key, OPTION_NAMES)
    options["heuristics"] = heuristic_names(options.get("heuristics"))
    options["correlated"] = correlated_names(options.get("correlated"))
    options["formulas"] = tuple(sorted((formulas or {}).items()))
    options = under_recipe(options)
    utility = options.get("utility", "power")
    require_choice("utility", utility, UTILITIES)

    model = Model(
        weighting_model(name, prior, encoding, weighting),
        reports=ReportOptions.among(options),
        choices=ChoiceOptions.among(options),
        method=Method.among(options),
        structure=Structure.among(options),
        utility=utility,
        decoder=name_of(exponent_of(options.get("decoder", "mean"))),
        parameters=_statements(parameters or {}),
    )
    # The task's parameters must wait for the trials.
    for parameter in model._weighting.parameters():
        block = Block(parameter, parameter.name, "", False, declared_prior(parameter))
        with_statement(block, dict(model.parameters))
    return _on_grid(model, cells, nodes)


def _statements(parameters: Mapping[str, Any]) -> tuple[tuple[str, Stated], ...]:
    if not all(isinstance(name, str) for name in parameters):
        raise BayesweightError("parameters must be a dict by name, as in {'alpha': 1.0}.")
    return tuple((name, stated(name, parameters[name])) for name in sorted(parameters))


def with_observer(model: Model, observer: Observer) -> Model:
    return replace(model, _weighting=observer, decoder=name_of(observer.loss))


def without_correlations(model: Model) -> Model:
    return replace(model, structure=replace(model.structure, correlated=False))


def _on_grid(model: Model, cells: int | None, nodes: int | None) -> Model:
    observer = model._weighting
    kind = RECIPES[model.method.recipe].observer
    for what, size in (("cells", cells), ("nodes", nodes)):
        if size is not None:
            require_count(what, size, 16)
            if not isinstance(observer, Observer) or kind is not Observer or size > 4096:
                raise BayesweightError(
                    f"{what} is a number up to 4096, for observers under the default recipe."
                )

    if not isinstance(observer, Observer):
        if model.decoder != "mean":
            raise BayesweightError(f"{model.name} is not an observer, and has no decoder.")
        return model

    return replace(
        model,
        _weighting=kind(
            observer.prior,
            observer.encoding,
            cells or 0,
            nodes or 0,
            loss=exponent_of(model.decoder),
        ),
    )


def as_model(given: Model | str, **options: Any) -> Model:
    if not isinstance(given, Model):
        return model(given, **options)
    if options:
        raise BayesweightError(f"Pass {', '.join(options)} to bw.model, or give the model by name.")
    return given


def named_models(given: Any) -> dict[str, Model]:
    """Label a model, a list of them, or a dict of them."""
    if isinstance(given, Mapping):
        named = {str(label): as_model(item) for label, item in given.items()}
    else:
        listed = [
            as_model(item) for item in (given if isinstance(given, list | tuple) else [given])
        ]
        named = {str(item): item for item in listed}
        if len(named) < len(listed):
            raise BayesweightError(
                "Two models have the same name. Label them: {'one': ..., 'other': ...}."
            )
    if not named:
        raise BayesweightError("No model was given.")
    return named


def visit_column(models: Iterable[Model]) -> str | None:
    return next((model.structure.visits for model in models if model.structure.visits), None)
