"""Wrote `format2/` when that format was new. Never run it again: `python -m stored.pin_format2` from tests/."""

import json

import numpy as np
import pandas as pd
from stored.pin_release import HERE, numbers, template

import bayesweight as bw


def cases():
    frame = template("estimation")
    block = pd.Categorical(np.resize(["early", "middle", "late"], len(frame)), ["early", "middle", "late"])
    stated = {"gamma": "Uniform(0.2, 1.5)", "motor": "HalfNormal(0.1)", "guess": 0.01}
    options = {"parameters": stated, "formulas": {"gamma": "~ block"}, "rounding": False, "pooling": "partial"}
    yield "stated_pooled", frame.assign(block=block), "LILO", options
    yield "default_choice", template("choice"), "GaussianP+UniformE", {"parameters": {"alpha": 1}}


if __name__ == "__main__":
    (HERE / "format2").mkdir()
    for name, frame, model, options in cases():
        fit = bw.fit(frame, model, draws=25, **options)
        fit.save(HERE / "format2" / f"{name}.nc")
        (HERE / "format2" / f"{name}.json").write_text(json.dumps(numbers(fit)))
