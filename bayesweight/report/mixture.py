"""The report's section on types of people."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from bayesweight import plot
from bayesweight.evaluation.comparison import compare
from bayesweight.evaluation.mixture import Types, types
from bayesweight.report.figures import Picture, picture, row_of
from bayesweight.report.tables import comparison_notes
from bayesweight.results.evidence import has_evidence
from bayesweight.results.fits import Fit, estimate_of


class ShownTypes(NamedTuple):
    mixture: Types
    picture: Picture
    notes: list[str]


def shown_types(fits: Mapping[str, Fit], extensions: Sequence[str]) -> ShownTypes | None:
    """Where several models were fitted to each person separately."""
    if len(fits) < 2 or not all(has_evidence(estimate_of(fit)) for fit in fits.values()):
        return None
    mixture = types(fits)
    panels = [partial(plot.types, kind=kind) for kind in ("shares", "members")]
    notes = comparison_notes(compare(fits, criteria=["evidence"]))
    return ShownTypes(mixture, picture(row_of(panels, mixture), extensions), notes)
