"""Planning, on simulated people: python benchmarks/planning.py SECTION [ARGUMENT]

latency [TASK]    `next` and `update` together, with 500 candidates
power             100 studies of 20 people under LILO, against one cold fit of such a study
"""

import os
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import sized

import bayesweight as bw


def latency(task: str = "choice", model: str = "Prelec") -> None:
    stimuli = bw.simulate(model, task=task, subjects=1, trials=1500).frame
    stimuli = stimuli.query("b_low >= 0") if task == "choice" else stimuli
    person = bw.simulate(model, stimuli.head(500).drop(columns="subject"), subjects=1, seed=1).frame
    answers = person.pop({"choice": "chose_b", "pricing": "ce", "estimation": "response"}[task])
    began, times = time.perf_counter(), []
    live = bw.Adaptive(person, model)
    print(f"{len(person)} candidates; ready in {time.perf_counter() - began:.1f} s")
    for _ in range(sized(100, 3)):
        began = time.perf_counter()
        live.update(row := live.next(), answers[row.name])
        times.append(1000 * (time.perf_counter() - began))
        time.sleep(0.3)  # The participant's turn.
    print(f"{task}, {model}: median {np.median(times):.0f} ms, worst {max(times):.0f} ms")


def power(studies: str = "100") -> None:
    design = pd.DataFrame(
        {"p": np.tile(np.arange(1, 20, 2) / 20, 4), "cond": np.repeat(["a", "b"], 20)}
    )
    model, truths = bw.model("LILO", formulas={"gamma": "~ cond"}), {"gamma:cond[T.b]": 0.1}
    truths["gamma:cond[T.b]_spread"] = 0.2
    trials, began = bw.simulate(model, design, subjects=20, parameters=truths), time.perf_counter()
    bw.fit(trials, model, pooling="partial")
    one, began = time.perf_counter() - began, time.perf_counter()
    contrast = ("gamma", {"cond": "b"}, {"cond": "a"})
    print(bw.power(design, model, contrast, subjects=20, studies=int(studies), parameters=truths))
    every = time.perf_counter() - began
    print(
        f"One cold fit {one:.0f} s; {studies} studies {every:.0f} s, which is {every / one:.1f} "
        "times that"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bw.BayesweightWarning)
    os.environ["BAYESWEIGHT_CACHE"] = "off"
    sections = {own.__name__: own for own in (latency, power)}
    if len(sys.argv) < 2 or sys.argv[1] not in sections:
        sys.exit(__doc__)
    sections[sys.argv[1]](*sys.argv[2:])
