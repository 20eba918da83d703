"""What a task asks of a weighting model."""

from typing import NamedTuple


class Demands(NamedTuple):
    nodes: int  # Of an observer's measurement: more for finer answers.
    least_sigma: float  # Noise much below the spacing of the nodes cannot be represented.
    reports_weight: bool = False  # The weight itself is the answer, so its noise shows.
