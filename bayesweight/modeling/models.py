"""`model`: an immutable description of what to fit."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from bayesweight.arguments import checked
from bayesweight.distributions.stated import Stated, as_option, stated
from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.modeling.binding import specify
from bayesweight.modeling.blocks import Block
from bayesweight.modeling.catalogue import weighting_model
from bayesweight.modeling.layout import declared_prior, group_keys, require_known, with_statement
from bayesweight.modeling.prior_tables import as_html, as_text, prior_table, standard_priors
from bayesweight.observer.losses import exponent_of, name_of
from bayesweight.observer.parts import Encoding, Prior
from bayesweight.recipes.base import Recipe
from bayesweight.recipes.catalogue import RECIPES
from bayesweight.tasks.choice.heuristics import HEURISTICS
from bayesweight.tasks.choice.links import LINKS
from bayesweight.tasks.choice.rules import RULES
from bayesweight.tasks.prospects.utility import UTILITIES
from bayesweight.tasks.reading import as_trials
from bayesweight.tasks.report_noise import KINDS
from bayesweight.trials.formats.sources import Source
from bayesweight.trials.table import Trials, table_of
from bayesweight.weighting.base import WeightingModel
from bayesweight.weighting.bayesian import Observer
from bayesweight.weighting.own import Weighting

_CHOICES: dict[str, Collection[str]] = {
    "noise": ("scaled", "constant"),
    "choice_rule": RULES,
    "choice_link": LINKS,
    "utility": UTILITIES,
    "repeats": ("correlated", "independent"),
    "choice_weight": ("sampled", "mean"),
    "report_noise": KINDS,
}


@dataclass(frozen=True, repr=False)
class Model:
    """An immutable model. Made by `model`, which describes its options."""

    _weighting: WeightingModel
    rounding: bool = True
    noise: str = "scaled"
    choice_rule: str = "learned"
    lapses: bool = True
    repeats: str = "correlated"
    recipe: str = "default"
    likelihood: str = "interval"
    formulas: tuple[tuple[str, str], ...] = ()
    parameters: tuple[tuple[str, Stated], ...] = ()
    choice_weight: str = "sampled"
    problem_effects: bool = True
    decoder: str | float = "mean"
    report_noise: str = "constant"
    reversals: bool = False
    drift: str | None = None
    knots: int | None = None
    utility: str = "power"
    choice_link: str = "logit"
    heuristics: tuple[str, ...] = ()
    visits: str | None = None
    correlated: bool | tuple[str, ...] = False

    @property
    def name(self) -> str:
        """The name of the weighting model, such as "FreeP+FreeE"."""
        return self._weighting.name

    def __str__(self) -> str:
        implied = {item.name: item.default for item in fields(self)} | dict(RECIPES[self.recipe].options)
        changed = [
            f"{key}={'+'.join(value) if isinstance(value, tuple) else value}"
            for key, value in options_of(self).items()
            if key in implied and key not in ("formulas", "parameters") and value != implied[key]
        ]
        changed += [f"{key}={as_option(prior)}" for key, prior in self.parameters]
        changed += [f"{key} {formula}" for key, formula in self.formulas]
        return f"{self.name} ({', '.join(changed)})" if changed else self.name

    def __repr__(self) -> str:
        return f"<Model {self}>\n{as_text(self.priors())}"

    def _repr_html_(self) -> str:
        return as_html(f"Model {self}", self.priors())

    @checked
    def priors(self, trials: Trials | Source | None = None, *, task: str | None = None) -> pd.DataFrame:
        """Tabulate every parameter with its prior.

        Parameters
        ----------
        trials : Trials, optional
            A study, which settles the task's parameters and the formulas' effects.
        task : {"estimation", "pricing", "choice"}, optional
            Without trials: the task, on its standard design. By default all, with a column that says which apply.

        Returns
        -------
        pandas.DataFrame
            A row a parameter: its ``prior`` in words, and its ``median`` and 90% interval, ``lower`` to ``upper``,
            in natural units. Effects are on the link scale, and curves have no numbers.
        """
        if trials is None:
            return standard_priors(self._weighting, options_of(self), task)
        spec, conditions = specify(self._weighting, options_of(self), table_of(as_trials(trials, task)))
        require_known(dict(self.parameters), spec)
        of_group = set(dict(self.parameters)) & set(group_keys(spec))
        return prior_table(
            spec,
            conditions,
            bool(of_group or self.visits or self.correlated),
            [own.name for own in spec.crossed if own.sd_name in of_group],
        )


def weighting_of(made: Model) -> WeightingModel:
    return made._weighting


def options_of(made: Model) -> dict[str, Any]:
    """The arguments of `model` that make this one, but for its name and parts, in plain JSON types."""
    options = {item.name: getattr(made, item.name) for item in fields(made)[1:]}
    options["formulas"] = dict(made.formulas)
    options["parameters"] = {name: as_option(prior) for name, prior in made.parameters}
    if isinstance(observer := made._weighting, Observer):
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
        A prior and an encoding, as in "FreeP+FreeE", or one of "BLO", "BLO-constV", "LLO-Vp", "LLO",
        "LILO", "Prelec", "Tversky-Kahneman", "Linear" and "FreeW", which is any smooth rising curve.
    prior, encoding : Prior, Encoding or dict, optional
        Parts to compose in place of a name; or settings for the named parts, as in ``{"length": 0.1}``.
    weighting : Weighting, optional
        A weighting function of your own, in place of a name.
    formulas : dict, optional
        What varies with what, as in ``{"sigma": "~ C(Numerosity)", "prior": "~ block"}``.
        Keys are parameter names, "prior" or "encoding".
    parameters : dict, optional
        A number fixes a parameter, and a distribution replaces its prior: NumPyro's ``Normal``, ``LogNormal``,
        ``HalfNormal``, ``Uniform`` or ``TruncatedNormal``, or one as text, such as "LogNormal(-2.5, 0.5)".
        Under partial pooling the prior is the group's. A name ties two parameters, as in
        ``{"alpha_loss": "alpha_gain"}``.
    cells, nodes : int, optional
        The sizes of an observer's grids over p and over the measurement.
    **options
        rounding : bool, default True
            Allow for a habit of reporting round numbers.
        noise : {"scaled", "constant"}
            Pricing: whether noise grows with the gamble's range.
        choice_rule : {"learned", "contrast", "relative", "plain"}
            Choice: what a difference in value is relative to. "relative" takes the problem's span of utilities,
            "contrast" a learned blend of that and the distance between the two gambles, and "plain" nothing.
            "learned" takes that blend to a learned power, and so holds the other three.
        choice_link : {"logit", "probit"}
            Choice: the function that turns that relative difference into a probability.
        heuristics : list of str
            Choice: any of "regret", "equal_weights", "worst_outcome" and "sign". Each gets a weight of that name.
        utility : {"power", "exponential", "linear"}
            Pricing and choice: the utility of money.
        lapses : bool, default True
            Choice: allow for random choices.
        repeats : {"correlated", "independent"}
            Choice: whether a person's repeats of one problem may be alike.
        choice_weight : {"sampled", "mean"}
            Choice: whether an observer chooses by each trial's noisy estimate, or by its mean, as in the paper.
            The mean does not identify the encoding.
        problem_effects : bool, default True
            Choice, under partial pooling where people share problems: give each problem an effect in the log odds.
        decoder : {"mean", "median", "mode"} or float
            An observer's estimate: that of the posterior, or what minimises the error to a power from 1 to 10.
        report_noise : {"constant", "log_odds", "both"}
            Estimation and pricing: whether noise in the answer is the same all along the scale, or tapers at its ends.
        reversals : bool, default False
            Estimation: allow for answers that are those of 1 - p.
        drift : str, optional
            The column that orders a person's trials. Noise, habits and the prior then change smoothly along it.
        visits : str, optional
            The column that names each trial's visit. Under partial pooling, each visit deviates from its person.
        correlated : list of str or True, optional
            Under partial pooling: the scalar parameters, "u_index" and columns that describe people, which may
            correlate between people. True means all the parameters.
        knots : int, optional
            At how many values of a continuous covariate the model is worked out: 9 for observers, and otherwise 33.
        recipe : {"default", "paper"}
            "paper" is the published method, and sets all of the above.
        likelihood : {"analytical", "categorical"}
            With the paper's recipe only.

    Returns
    -------
    Model
    """
    for key in options:
        require_choice("model option", key, [item.name for item in fields(Model)[1:]])
    options["heuristics"] = _heuristics(options.get("heuristics"))
    options["correlated"] = _correlated(options.get("correlated"))
    require_choice("recipe", options.get("recipe", Recipe.name), RECIPES)
    recipe = RECIPES[options.get("recipe", Recipe.name)]
    if clashes := [f"{key}={value!r}" for key, value in recipe.options.items() if options.get(key, value) != value]:
        raise BayesweightError(f"recipe={recipe.name!r} fixes {', '.join(clashes)}.")
    options = {"likelihood": recipe.likelihoods[0], **options, **recipe.options}
    if formulas is not None and not isinstance(formulas, Mapping):
        raise BayesweightError("formulas must be a dict, as in {'sigma': '~ condition'}.")
    if parameters is not None and not (isinstance(parameters, Mapping) and all(isinstance(k, str) for k in parameters)):
        raise BayesweightError("parameters must be a dict by name, as in {'alpha': 1.0}.")
    options["formulas"] = tuple(sorted((formulas or {}).items()))
    options["parameters"] = tuple((key, stated(key, given)) for key, given in sorted((parameters or {}).items()))
    options["decoder"] = name_of(exponent_of(options.get("decoder", "mean")))
    made = Model(weighting_model(name, prior, encoding, weighting), **options)
    for key, valid in _CHOICES.items():
        require_choice(key, getattr(made, key), valid)
    for item in fields(Model):
        if item.type is bool and not isinstance(getattr(made, item.name), bool):
            raise BayesweightError(f"{item.name} must be True or False.")
    if not isinstance(made.drift, str | None):
        raise BayesweightError("drift names the column that orders a person's trials, as in drift='trial'.")
    if not isinstance(made.visits, str | None) or made.visits == "subject":
        raise BayesweightError("visits names the column that tells a person's visits apart, as in visits='session'.")
    if made.knots is not None:
        require_count("knots", made.knots, 3)
    owners = {kind: name for name, known in RECIPES.items() for kind in known.likelihoods}
    require_choice("likelihood", made.likelihood, owners)
    if made.likelihood not in recipe.likelihoods:
        raise BayesweightError(f"likelihood={made.likelihood!r} goes with recipe={owners[made.likelihood]!r}.")
    for own in made._weighting.parameters():  # The task's parameters must wait for the trials.
        with_statement(Block(own, own.name, "", False, declared_prior(own)), dict(made.parameters))
    return _on_grid(made, cells, nodes)


def _heuristics(given: Any) -> tuple[str, ...]:
    names = list(given) if pd.api.types.is_list_like(given) else [] if given is None else [given]
    for name in names:
        require_choice("heuristic", name, HEURISTICS)
    return tuple(name for name in HEURISTICS if name in names)


def _correlated(given: Any) -> bool | tuple[str, ...]:
    if given is None or isinstance(given, bool):
        return bool(given)
    names = tuple(given) if pd.api.types.is_list_like(given) else (given,)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise BayesweightError("correlated is True, or a list of different names, as in ['gamma', 'age'].")
    return names or False


def _on_grid(made: Model, cells: int | None, nodes: int | None) -> Model:
    observer, kind = made._weighting, RECIPES[made.recipe].observer
    for what, size in (("cells", cells), ("nodes", nodes)):
        if size is not None:
            require_count(what, size, 16)
            if not isinstance(observer, Observer) or kind is not Observer or size > 4096:
                raise BayesweightError(f"{what} is a number up to 4096, for observers under the default recipe.")
    if not isinstance(observer, Observer):
        if made.decoder != "mean":
            raise BayesweightError(f"{made.name} is not an observer, and has no decoder.")
        return made
    return replace(
        made, _weighting=kind(observer.prior, observer.encoding, cells or 0, nodes or 0, loss=exponent_of(made.decoder))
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
        listed = [as_model(item) for item in (given if isinstance(given, list | tuple) else [given])]
        named = {str(item): item for item in listed}
        if len(named) < len(listed):
            raise BayesweightError("Two models have the same name. Label them: {'one': ..., 'other': ...}.")
    if not named:
        raise BayesweightError("No model was given.")
    return named


def visit_column(models: Iterable[Model]) -> str | None:
    return next((own.visits for own in models if own.visits), None)
