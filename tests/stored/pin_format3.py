"""Wrote `format3/` when that format was new. Never run it again: `python -m stored.pin_format3` from tests/."""

import json

from stored.pin_release import HERE, numbers, template

import bayesweight as bw


def cases():
    frame = template("estimation")
    options = {"decoder": "median", "report_noise": "both", "reversals": True, "drift": "order"}
    yield "drifting", frame.assign(order=frame.groupby("subject").cumcount()), "GaussianP+UniformE", options
    yield "problem_effects", template("choice"), "GaussianP+UniformE", {"pooling": "partial"}


if __name__ == "__main__":
    (HERE / "format3").mkdir()
    for name, frame, model, options in cases():
        fit = bw.fit(frame, model, method="map", draws=25, **options)
        fit.save(HERE / "format3" / f"{name}.nc")
        (HERE / "format3" / f"{name}.json").write_text(json.dumps(numbers(fit)))
