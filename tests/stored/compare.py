import json
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from stored.pin_format4 import differences
from stored.pin_release import numbers

RELEASE = Path(__file__).parent / "release"


def assert_same_numbers(fit, name, folder=RELEASE):
    expected, found = json.loads((folder / f"{name}.json").read_text()), numbers(fit) | differences(fit)
    scores, pinned = found.pop("log_likelihood"), expected.pop("log_likelihood")
    if "n_b" not in fit.trials.frame:  # The scores of counts were corrected, and are tested against their rows.
        assert_allclose(scores, pinned, rtol=1e-6)
    for table, columns in expected.items():
        for column, values in columns.items():
            if np.asarray(values).dtype.kind == "f":
                assert_allclose(found[table][column], values, rtol=1e-6, atol=1e-9, err_msg=f"{table}: {column}")
            else:
                assert found[table][column] == values, f"{table}: {column}"
