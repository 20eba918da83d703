"""Wrote `release/` with the first release (commit 98d5cfc) on the path. Never run it with later code."""

import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import typer.main

import bayesweight as bw

HERE = Path(__file__).parent
TASKS = ("estimation", "pricing", "choice")
POINTS = [0.01, 0.2, 0.5, 0.9]
EFFORT = {"map": {}, "svi": {"steps": 50}, "nuts": {"chains": 2, "warmup": 10}}


def template(task):
    frame = bw.read_trials(HERE.parents[1] / "data" / f"simulated_{task}.csv").frame
    frame = frame[frame["subject"].isin(frame["subject"].unique()[:2])]
    return frame.groupby("subject").head(36).reset_index(drop=True)


def cases():
    for task in TASKS:
        frame = template(task)
        for method, effort in EFFORT.items():
            for pooling in ("none", "partial", "complete"):
                name = "FreeP+FreeE" if method == "map" else "Prelec"
                yield f"{task}_{method}_{pooling}", frame, name, {"method": method, "pooling": pooling, **effort}
        yield f"{task}_paper", frame, "FreeP+FreeE", {"recipe": "paper", "starts": 1}
    frame = template("estimation")
    levels = frame.assign(block=np.resize(["early", "late", "middle"], len(frame)))
    formulas = {"sigma": "~ block", "prior": "~ block"}
    yield "three_levels", levels, "GaussianP+BoundedLOE", {"formulas": formulas}
    yield "three_levels_pooled", levels, "FreeP+UniformE", {"formulas": formulas, "pooling": "partial"}
    counted = frame.assign(n_items=np.resize([200, 400, 600], len(frame)))
    yield "bounded_log_odds", counted, "BLO", {"formulas": {"sigma": "~ log(n_items)"}, "starts": 1}
    yield "bimodal", frame, "BimodalP+UnboundedLOE", {"starts": 1}
    yield "linear_log_odds", frame, "LLO", {}
    prices = template("pricing")
    sign = np.resize([1, -1], len(prices))
    signed = prices.assign(**{name: sign * prices[name] for name in ("high", "low", "ce")})
    signed.loc[::6, "low"] = -signed["high"][::6]
    yield "priced_losses", signed, "LILO", {}
    yield "plain_choice", template("choice"), "Tversky-Kahneman", {"choice_rule": "plain", "lapses": False}


def numbers(fit):
    """What a stored fit must go on giving."""
    found = {"log_likelihood": fit.log_likelihood().tolist()}
    for level in ("subject",) if fit.pooling == "none" else ("subject", "group", "new"):
        found[f"summary {level}"] = fit.summary(level=level).to_dict("list")
        curves = fit.curves(POINTS, interval=0.9, level=level, decompose=False)
        found[f"curves {level}"] = {name: curve.to_numpy().tolist() for name, curve in curves.items()}
    if "block" in fit.trials.frame:
        late = fit.curves(POINTS, at={"block": "late"})
        found["curves late"] = {name: curve.to_numpy().tolist() for name, curve in late.items()}
    return found


def surface():
    """Every public name with its arguments, and every command with its flags."""
    from bayesweight.cli.commands import app

    def arguments(item):
        if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
            return None
        return [[p.name, p.kind.name, p.default is p.empty] for p in inspect.signature(item).parameters.values()]

    items = {name: getattr(bw, name) for name in bw.__all__ if name != "plot"}
    items |= {f"plot.{name}": getattr(bw.plot, name) for name in bw.plot.__all__}
    for name, item in list(items.items()):
        for member in dir(item) if inspect.isclass(item) and not issubclass(item, Exception) else ():
            if not member.startswith("_"):
                items[f"{name}.{member}"] = getattr(item, member)
    made_by_the_package = ("Fit", "Model", "Recovery", "Trials", "Truth")
    commands = typer.main.get_command(app).commands
    return {
        "names": {name: None if name in made_by_the_package else arguments(item) for name, item in items.items()},
        "flags": {name: [flag for p in command.params for flag in p.opts] for name, command in commands.items()},
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (HERE / "release" / "surface.json").write_text(json.dumps(surface()))
    for name, frame, model, options in cases():
        fit = bw.fit(frame, model, draws=25, **options)
        fit.save(HERE / "release" / f"{name}.nc")
        (HERE / "release" / f"{name}.json").write_text(json.dumps(numbers(fit)))
        print(name, flush=True)
