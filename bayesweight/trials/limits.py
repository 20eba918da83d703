"""Sizes past which input is refused before it can exhaust memory."""

from bayesweight.errors import BayesweightError

LIMITS = {"bytes": 200_000_000, "rows": 2_000_000, "cells": 40_000_000, "subjects": 20_000}


def enforce(kind: str, amount: int, where: str) -> None:
    if amount > LIMITS[kind]:
        raise BayesweightError(
            f"{where} has {amount:,} {kind}; the limit is {LIMITS[kind]:,}. "
            "Split the study, or export only the trials and columns that you need."
        )


class StudySize:
    """Counts the rows that a study's tables are about to have, before any is lengthened."""

    def __init__(self) -> None:
        self._rows = 0

    def add(self, rows: int, columns: int, where: str) -> None:
        enforce("rows", rows, where)
        enforce("cells", rows * columns, where)
        self._rows += rows
        enforce("rows", self._rows, "The study")
