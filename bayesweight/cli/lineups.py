"""The models that a command names: with --model, or in a TOML line-up."""

from pathlib import Path
from typing import Any

from bayesweight.cli.reading import read_toml
from bayesweight.errors import BayesweightError
from bayesweight.modeling.models import Model, model


def read_lineup(path: Path) -> list[tuple[str, Model]]:
    content = read_toml(path)
    entries = content.get("model")
    if set(content) != {"model"} or not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
        raise BayesweightError(f"{path} must hold [[model]] tables only, each with a name and any options.")
    lineup = []
    for number, entry in enumerate(entries, 1):
        label = entry.pop("label", None)
        try:
            made = model(**entry)
        except BayesweightError as error:
            raise BayesweightError(f"{path}, model {number}: {error}") from None
        lineup.append((str(label or made), made))
    return lineup


def chosen_models(names: list[str], lineup: Path | None, options: dict[str, Any]) -> dict[str, Model]:
    for key, given in options.items():
        if given and lineup:
            raise BayesweightError(f"--{key[:-1]} goes with --model. In a line-up, give each model its {key}.")
    made = [model(name, **options) for name in names or ([] if lineup else ["FreeP+FreeE"])]
    labelled = [(item.name, item) for item in made] + (read_lineup(lineup) if lineup else [])
    if len(dict(labelled)) < len(labelled) or not labelled:
        raise BayesweightError("Name at least one model, and each once; in a line-up, label = '...' tells two apart.")
    return dict(labelled)
