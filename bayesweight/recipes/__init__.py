"""Recipes: whole ways of fitting, which swap some of the parts."""
