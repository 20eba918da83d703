"""Speed and memory. Run on an idle machine: python benchmarks/speed.py [SECTION...]"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import data_folder, in_order, sized, zhang, zhang_source

import bayesweight as bw

MODEL = "FreeP+FreeE"
LEVELS = [0.01, 0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95, 0.99]
_STUDY = (
    "import bayesweight as bw; bw.fit(bw.read_trials({!r}, task={!r}), {!r}, method={!r}).summary()"
)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def in_process(*arguments: str, **environment: str) -> float:
    command = [sys.executable, *arguments]
    return timed(
        lambda: subprocess.run(
            command, env=os.environ | environment, check=True, capture_output=True
        )
    )[0]


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def study() -> dict[str, Any]:
    """All 86 people, from process start to summary, against the paper's model."""
    import jax
    from baselines import published_schedule, tuned_adam

    folder = zhang_source("estimation")
    with tempfile.TemporaryDirectory() as cache:
        ours = {
            state: in_process(
                "-c", _STUDY.format(folder, "estimation", MODEL, method), BAYESWEIGHT_CACHE=place
            )
            for state, method, place in (
                ("cold", "map", cache),
                ("warm", "map", cache),
                ("default", "auto", "off"),
            )
        }

    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    trials = zhang("estimation")
    ten = [trials.subset(subjects=[label]) for label in trials.subjects[::9]]
    with jax.enable_x64(True):
        theirs = {
            "published": [published_schedule(one) for one in ten],
            "tuned": [tuned_adam(one) for one in ten],
        }

    ratios = {
        f"{state} against {name}": np.mean([run["seconds"] for run in runs])
        / (seconds / len(trials.subjects))
        for name, runs in theirs.items()
        for state, seconds in ours.items()
    }
    return {
        "seconds": ours,
        "default over map": ours["default"] / ours["cold"],
        "gigabytes": peak,
        **theirs,
        **ratios,
    }


def cold_fits() -> dict[str, Any]:
    """From process start with no compile cache; and the same for any release that
    BAYESWEIGHT_RELEASE holds.
    """
    release, found = os.environ.get("BAYESWEIGHT_RELEASE"), {}
    for task, method in (("estimation", "map"), ("estimation", "auto"), ("pricing", "auto")):
        script = _STUDY.format(zhang_source(task), task, MODEL, method)
        places = {"now": {}} | ({"release": {"PYTHONPATH": release}} if release else {})
        found[f"{task}, {method}"] = {
            name: in_process("-P", "-c", script, BAYESWEIGHT_CACHE="off", **own)
            for name, own in places.items()
        }
    return found


def command() -> dict[str, Any]:
    """`bayesweight fit` with criteria and report, against its fits alone; and the release in
    BAYESWEIGHT_RELEASE.
    """
    folder, found = zhang_source("estimation"), {}
    arguments = [
        "-m",
        "bayesweight",
        "fit",
        folder,
        "--task",
        "estimation",
        "--model",
        MODEL,
        "--model",
        "BLO",
    ]

    def whole(*more: str, **environment: str) -> float:
        with tempfile.TemporaryDirectory() as out:
            return in_process(
                "-P", *arguments, "--out", out, *more, BAYESWEIGHT_CACHE="off", **environment
            )

    for method in os.environ.get("BAYESWEIGHT_METHODS", "map auto").split():
        script = (
            f"import bayesweight as bw; trials = bw.read_trials({folder!r}, task='estimation')\n"
        )
        script += f"for name in ({MODEL!r}, 'BLO'): bw.fit(trials, name, method={method!r})"
        fits, everything = (
            in_process("-c", script, BAYESWEIGHT_CACHE="off"),
            whole("--method", method, "--no-findings"),
        )
        found[method] = {"fits": fits, "command": everything, "ratio": everything / fits}

    if release := os.environ.get("BAYESWEIGHT_RELEASE"):
        found["release"] = {"command": whole(PYTHONPATH=release)}
    return found


def _with_release(arguments: list[str]) -> dict[str, float]:
    """A command's time from a cold cache; and that of the release in BAYESWEIGHT_RELEASE."""
    environments = {"now": {}}
    if "BAYESWEIGHT_RELEASE" in os.environ:
        environments["release"] = {"PYTHONPATH": os.environ["BAYESWEIGHT_RELEASE"]}
    seconds = {}
    for name, environment in environments.items():
        with tempfile.TemporaryDirectory() as out:
            command = ["-P", "-m", "bayesweight", *arguments, "--out", out]
            seconds[name] = in_process(*command, BAYESWEIGHT_CACHE="off", **environment)
    return seconds


def demo() -> dict[str, float]:
    """`bayesweight demo`, with its findings."""
    return _with_release(["demo"])


def pilot() -> dict[str, Any]:
    """`bayesweight fit` on four real people under two models, without findings and with them."""
    files = sorted(map(str, (data_folder() / "zhang2020").glob("ExpJDB_*")))[:4]
    arguments = ["fit", *files, "--task", "estimation", "--model", MODEL, "--model", "BLO"]
    return {flag: _with_release([*arguments, flag]) for flag in ("--no-findings", "--findings")}


def _simulated(design: pd.DataFrame, subjects: int, resolution: float = 0.01) -> bw.Trials:
    return bw.simulate("GaussianP+BoundedLOE", design, subjects=subjects, resolution=resolution)


def _seconds_after_compiling(trials: bw.Trials, **options: str) -> float:
    bw.fit(trials.subset(subjects=trials.subjects[:4]), MODEL, method="map", **options)
    return timed(lambda: bw.fit(trials, MODEL, method="map", **options))[0]


def _tenfold(everyone: bw.Trials, **options: str) -> dict[str, float]:
    # Tenths of the same people are timed on both sides of the whole, so that drift in speed
    # cancels.
    tenths = [everyone.subset(subjects=everyone.subjects[first::10]) for first in range(4)]
    seconds = [
        _seconds_after_compiling(trials, **options)
        for trials in (*tenths[:2], everyone, *tenths[2:])
    ]
    many, few = seconds.pop(2), float(np.mean(seconds))
    return {
        "a tenth": few,
        "all": many,
        "subjects ratio": many / few,
        "gigabytes": peak_gigabytes(),
    }


def pooled_scaling() -> dict[str, Any]:
    """A simulated hierarchy of 600 people, against tenths of it."""
    return _tenfold(_simulated(pd.DataFrame({"p": np.tile(LEVELS, 30)}), 600), pooling="partial")


def scaling() -> dict[str, Any]:
    """Simulated studies with more subjects, more trials, and all-different stimuli."""
    design, longer = (pd.DataFrame({"p": np.tile(LEVELS, repeats)}) for repeats in (60, 600))
    found = _tenfold(_simulated(design, 860))
    for step in (0.01, 0.001):
        short, long = (
            _seconds_after_compiling(_simulated(trials, 12, step)) for trials in (design, longer)
        )
        found[f"trials ratio at step {step}"] = long / short
    return found


def stimuli() -> dict[str, Any]:
    """One simulated subject with 8,000 different stimuli."""
    trials = _simulated(pd.DataFrame({"p": np.random.default_rng(0).random(8000)}), 1, 0.001)
    return {
        "seconds": timed(lambda: bw.fit(trials, MODEL, method="map").summary())[0],
        "gigabytes": peak_gigabytes(),
    }


def folds() -> dict[str, Any]:
    """10-fold cross-validation against one fit, on every third person, both already compiled."""
    trials = zhang("estimation")
    trials = trials.subset(subjects=trials.subjects[::3])
    bw.cross_validate(trials.subset(subjects=trials.subjects[-5:]), MODEL, folds=10, method="map")
    one, ten = (
        _seconds_after_compiling(trials),
        timed(lambda: bw.cross_validate(trials, MODEL, folds=10, method="map"))[0],
    )
    return {"fit": one, "cross-validation": ten, "ratio": ten / one}


def criteria() -> dict[str, Any]:
    """WAIC and LOO for 50,380 trials and 4,000 draws."""
    fit = bw.fit(zhang("estimation", 0.01), MODEL, draws=4000, method="map")
    return {"seconds": timed(lambda: bw.compare([fit]))[0], "gigabytes": peak_gigabytes()}


def findings() -> dict[str, Any]:
    """`findings` against the default fit of all 86 people that it judges, each from a cold compile
    cache.
    """
    os.environ["BAYESWEIGHT_CACHE"] = "off"
    plain, fit = timed(lambda: bw.fit(in_order(zhang("estimation", 0.01)), MODEL))
    seconds, found = timed(lambda: bw.findings(fit))
    return {
        "fit": plain,
        "findings": seconds,
        "ratio": seconds / plain,
        **found[["verdict", "evidence"]].to_dict(),
    }


def drift() -> dict[str, Any]:
    """The default fit with drift against that without, on every eighth person, each from a cold
    compile cache.
    """
    os.environ["BAYESWEIGHT_CACHE"] = "off"
    trials = in_order(zhang("estimation", 0.01))
    trials = trials.subset(subjects=trials.subjects[::8])
    plain, drifting = (
        timed(partial(bw.fit, trials, MODEL, drift=column))[0] for column in (None, "trial")
    )
    return {"plain": plain, "drift": drifting, "ratio": drifting / plain}


def small_files() -> dict[str, Any]:
    """400 simulated BIDS event files of 40 trials, in CPU seconds, against pandas."""
    rng, columns = (
        np.random.default_rng(0),
        {"a_high": 20, "a_low": 20, "a_p": 1, "b_high": "amount", "b_p": "prob"},
    )
    with tempfile.TemporaryDirectory() as folder:
        people = [f"sub-{number:03}" for number in range(100)]
        pd.DataFrame({"participant_id": people, "age": 30}).to_csv(
            f"{folder}/participants.tsv", sep="\t", index=False
        )
        paths = [
            f"{folder}/{who}/func/{who}_task-risk_run-{run}_events.tsv"
            for who in people
            for run in "1234"
        ]
        for path in paths:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            events = {
                "onset": rng.uniform(0, 400, 40).round(3),
                "duration": 4,
                "amount": rng.integers(21, 80, 40),
            }
            events |= {"prob": rng.choice(LEVELS, 40), "accept": rng.integers(2, size=40)}
            pd.DataFrame(events).to_csv(path, sep="\t", index=False)
        readers = {
            "pandas": lambda: pd.concat(pd.read_csv(path, sep="\t") for path in paths),
            "ours": lambda: bw.read_trials(
                folder, columns=columns | {"b_low": 0, "chose_b": "accept"}
            ),
        }
        seconds = {
            name: min(timeit.repeat(own, "", time.process_time, 3, 1))
            for name, own in readers.items()
        }
    return seconds | {"ratio": seconds["ours"] / seconds["pandas"]}


def start_up() -> dict[str, Any]:
    """Importing the package and asking for help, against importing JAX."""
    commands = {
        "import": ["-c", "import bayesweight"],
        "help": ["-m", "bayesweight", "--help"],
        "jax": ["-c", "import jax"],
    }
    return {name: min(in_process(*command) for _ in range(3)) for name, command in commands.items()}


def own_lists() -> dict[str, float]:
    """Reading switch points, where each person has ten lists of their own."""
    lines = pd.DataFrame({"list": np.repeat(range(10), 10), "row": np.tile(range(1, 11), 10)})
    lines = lines.assign(
        a_high=100, a_p=(lines["list"] + 0.5) / 10, a_low=0, b_high=10 * lines["row"] - 5, b_p=1
    )
    lines["b_low"] = lines["b_high"]
    few = sized(200, 3)
    seconds = {}
    for people in (few, few, 10 * few):  # The first reading also imports.
        problems = pd.concat(
            [lines.assign(subject=number) for number in range(people)], ignore_index=True
        )
        answers = problems[["subject", "list"]].drop_duplicates().assign(first_b=5)
        began = time.process_time()
        bw.read_trials(answers, problems=problems, switch="first_b")
        seconds[people] = time.process_time() - began
    return {"cpu seconds": seconds[10 * few], "ratio": seconds[10 * few] / seconds[few]}


SECTIONS = {
    f.__name__: f
    for f in (
        study,
        cold_fits,
        command,
        demo,
        pilot,
        start_up,
        scaling,
        pooled_scaling,
        stimuli,
        folds,
        criteria,
        findings,
        drift,
        small_files,
        own_lists,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    chosen = sys.argv[1:] or list(SECTIONS)
    if not set(chosen) <= set(SECTIONS):
        sys.exit(f"The sections are {', '.join(SECTIONS)}.")
    if len(chosen) == 1:
        print(json.dumps({chosen[0]: SECTIONS[chosen[0]]()}, default=float), flush=True)
    else:
        for name in chosen:  # A process each, so that peak memory is the section's own.
            subprocess.run([sys.executable, __file__, name], check=True)
