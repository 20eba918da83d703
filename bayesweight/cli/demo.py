"""The demo's simulated study."""

from pathlib import Path

from bayesweight.cli.analysis import Extras, analyse
from bayesweight.cli.lineups import Entry
from bayesweight.evaluation.simulation import simulate
from bayesweight.models.model import named_models
from bayesweight.tasks.catalogue import TASKS

_TRUTH = "GaussianP+BoundedLOE"


def run_demo(out: Path, task: str, seed: int, overwrite: bool, findings: bool) -> None:
    trials = simulate(_TRUTH, task=task, subjects=6, trials=400, spread=0.3, seed=seed)
    print(
        f"This study is simulated. Its people are {_TRUTH} observers: a U-shaped encoding and a "
        "central prior."
    )
    index = trials.truth.summary()["u_index"].median()
    print(f"Their true median U index is {index:.2f}. None of the fitted models is told so.\n")
    rivals = named_models(
        ["FreeP+FreeE", "FreeP+UniformE", "Prelec" if TASKS[task].binary else "LLO"]
    )
    models = {name: Entry(rival) for name, rival in rivals.items()}
    options = {"method": "auto", "pooling": "none"}
    analyse(
        {task: trials}, models, out, overwrite, options | {"seed": seed}, Extras(findings=findings)
    )
