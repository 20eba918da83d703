"""A model's options, in a group for each job.

Each group checks its own. `model` describes them all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import pandas as pd

from bayesweight.errors import BayesweightError, require_choice, require_count
from bayesweight.tasks.choice.noise import LINKS
from bayesweight.tasks.choice.rules import HEURISTICS, RULES
from bayesweight.tasks.recipes import RECIPES
from bayesweight.tasks.reports import REPORT_NOISES


@dataclass(frozen=True)
class OptionGroup:
    @classmethod
    def names(cls) -> list[str]:
        return [option.name for option in fields(cls)]

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        """From those of a user's options that are this group's."""
        return cls(**{name: options[name] for name in cls.names() if name in options})

    def __post_init__(self) -> None:
        for option in fields(self):
            if option.type is bool and not isinstance(getattr(self, option.name), bool):
                raise BayesweightError(f"{option.name} must be True or False.")


@dataclass(frozen=True)
class ReportOptions(OptionGroup):
    """How an estimate or a price is reported."""

    rounding: bool = True
    noise: str = "scaled"
    report_noise: str = "constant"
    reversals: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("noise", self.noise, ("scaled", "constant"))
        require_choice("report_noise", self.report_noise, REPORT_NOISES)


@dataclass(frozen=True)
class ChoiceOptions(OptionGroup):
    """How two values become a choice."""

    choice_rule: str = "learned"
    lapses: bool = True
    repeats: str = "correlated"
    choice_weight: str = "sampled"
    problem_effects: bool = True
    choice_link: str = "logit"
    heuristics: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("choice_rule", self.choice_rule, RULES)
        require_choice("choice_link", self.choice_link, LINKS)
        require_choice("repeats", self.repeats, ("correlated", "independent"))
        require_choice("choice_weight", self.choice_weight, ("sampled", "mean"))


@dataclass(frozen=True)
class Structure(OptionGroup):
    """What the parameters vary with: conditions, time, visits and one another."""

    formulas: tuple[tuple[str, str], ...] = ()
    drift: str | None = None
    knots: int | None = None
    visits: str | None = None
    correlated: bool | tuple[str, ...] = False

    def __post_init__(self) -> None:
        if not isinstance(self.drift, str | None):
            raise BayesweightError(
                "drift names the column that orders a person's trials, as in drift='trial'."
            )
        if not isinstance(self.visits, str | None) or self.visits == "subject":
            raise BayesweightError(
                "visits names the column that tells a person's visits apart, as in "
                "visits='session'."
            )
        if self.knots is not None:
            require_count("knots", self.knots, 3)


@dataclass(frozen=True)
class Method(OptionGroup):
    """Ours, or the published one."""

    recipe: str = "default"
    likelihood: str = "interval"

    def __post_init__(self) -> None:
        recipe_of: dict[str, str] = {}
        for name, recipe in RECIPES.items():
            recipe_of |= dict.fromkeys(recipe.likelihoods, name)
        require_choice("likelihood", self.likelihood, recipe_of)
        if recipe_of[self.likelihood] != self.recipe:
            raise BayesweightError(
                f"likelihood={self.likelihood!r} goes with recipe={recipe_of[self.likelihood]!r}."
            )


def under_recipe(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with those that their recipe fixes."""
    name = options.get("recipe", "default")
    require_choice("recipe", name, RECIPES)
    recipe = RECIPES[name]
    clashes = [
        f"{key}={value!r}"
        for key, value in recipe.options.items()
        if options.get(key, value) != value
    ]
    if clashes:
        raise BayesweightError(f"recipe={name!r} fixes {', '.join(clashes)}.")
    return {"likelihood": recipe.likelihoods[0], **options, **recipe.options}


def _as_tuple(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    return tuple(given) if pd.api.types.is_list_like(given) else (given,)


def heuristic_names(given: Any) -> tuple[str, ...]:
    """In a standard order."""
    names = _as_tuple(given)
    for name in names:
        require_choice("heuristic", name, HEURISTICS)
    return tuple(name for name in HEURISTICS if name in names)


def correlated_names(given: Any) -> bool | tuple[str, ...]:
    if isinstance(given, bool):
        return given
    names = _as_tuple(given)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise BayesweightError(
            "correlated is True, or a list of different names, as in ['gamma', 'age']."
        )
    return names or False
