"""The claim that a column of a formula has an effect, and the list of all claims."""

import numpy as np
from scipy.linalg import block_diag

from bayesweight.evaluation.findings.claims import (
    Claim,
    Distortion,
    NonUniformPrior,
    PriorMatch,
    UShape,
)
from bayesweight.evaluation.findings.contest import Entrant
from bayesweight.evaluation.findings.settings import Setting, Settings, without_effect
from bayesweight.evaluation.findings.sizes import (
    Size,
    central_curves,
    mean_over_people,
    signed,
    typical_view,
)
from bayesweight.modeling.drift import DRIFT
from bayesweight.modeling.occasions import OCCASION
from bayesweight.modeling.study import Study
from bayesweight.results.cautions import encoding_is_unidentified
from bayesweight.results.estimate import Estimate, View
from bayesweight.results.summary import informed_mask, scalars


class Effect(Claim):
    def __init__(self, study: Study, column: int) -> None:
        conditions = study.conditions
        self.column = column
        self.name = f"{conditions.keys[column]}:{conditions.names[column]}"
        self.statement = f"{conditions.keys[column]} depends on {conditions.names[column]}"
        self.question = f"Does {conditions.keys[column]} depend on {conditions.names[column]}?"
        self.title = f"Effect of {conditions.names[column]} on {conditions.keys[column]}"
        self.blocks = [block for block in study.spec.blocks if block.column == column]
        if conditions.between[column]:
            self.hold_out = "subjects"
            self.needs = "more people in each group"

    def obstacle(self, result: Estimate) -> tuple[str, str] | None:
        if all(block.fixed for block in self.blocks):
            return "the model fixes this effect", "a fit in which it is free"
        if self.hold_out and result.plan.pooling == "complete":
            return (
                "complete pooling takes chance differences between people for an effect",
                "pooling='partial'",
            )
        if self.hold_out and len(result.study.trials.subjects) < 5:
            return "there are too few people to compare", self.needs
        of_encoding = result.study.conditions.keys[self.column] in ("encoding", "sigma", "prior")
        if not (of_encoding and encoding_is_unidentified(result.study)):
            return None
        return UShape().obstacle(result)

    def _sizes(self, result: Estimate) -> list[Size]:
        view = typical_view(result)
        values = scalars(result.study, view.draws, view.design)
        labels = [block.label for block in self.blocks if block.label in values]
        intervals = [
            mean_over_people(values[label] * informed_mask(label, view)) for label in labels
        ]
        return [
            signed(f"the effect {label}", interval, interval)
            for label, interval in zip(labels, intervals)
        ]

    def at_extremes(self, study: Study, view: View) -> list[View]:
        """With the column at its least and at its greatest, and all else as it is on average."""
        conditions = study.conditions
        loadings = block_diag(
            conditions.loadings, np.eye(conditions.width - len(conditions.names))
        )  # With visits.
        unmixed = np.linalg.inv(loadings)[:, self.column]
        values = conditions.rows(study.table.frame) @ unmixed
        shifts = (
            np.outer(end - view.design @ unmixed, loadings[self.column])
            for end in (values.min(), values.max())
        )
        return [view._replace(design=view.design + shift) for shift in shifts]

    def size(self, result: Estimate) -> Size:
        sizes = self._sizes(result)
        if sizes:
            return next((size for size in sizes if size.sure), sizes[0])
        views = self.at_extremes(result.study, typical_view(result, 20))
        low, high = (central_curves(result, view)["weight"] for view in views)
        return Size(
            f"the effect typically moves the weight by up to {np.nanmedian(abs(high - low).max(axis=-1)):.3f}"
        )

    def denial(self, settings: Settings, setting: Setting) -> Entrant:
        return without_effect(settings.entrant(setting), self.column)

    def rivals(self, settings: Settings) -> list[Entrant]:
        return [self.denial(settings, settings.best)]

    def keeps_sign(self, settings: Settings, setting: Setting, size: Size) -> bool:
        for refit in settings.contest.first_fits(settings.entrant(setting)):
            same = [
                refitted
                for refitted in self._sizes(refit)
                if refitted.words.split(" is ")[0] == size.words.split(" is ")[0]
            ]
            if all(refitted.confirms(size) for refitted in same):
                break
        if same:
            return same[0].sign == size.sign
        return super().keeps_sign(settings, setting, size)


def claims_of(study: Study) -> dict[str, Claim]:
    effects = [
        Effect(study, column)
        for column, key in enumerate(study.conditions.keys)
        if key not in (DRIFT, OCCASION)
    ]
    return {
        claim.name: claim
        for claim in (Distortion(), UShape(), NonUniformPrior(), PriorMatch(), *effects)
    }
