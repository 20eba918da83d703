"""Every recipe, by name."""

from bayesweight.recipes.base import Recipe
from bayesweight.recipes.paper.recipe import Paper

RECIPES: dict[str, Recipe] = {recipe.name: recipe for recipe in (Recipe(), Paper())}
