"""What a task asks of a weighting model."""

from typing import NamedTuple


class Demands(NamedTuple):
    nodes: int  # Of an observer's measurement: more for finer answers.
    least_sigma: float  # Noise much below the spacing of the nodes cannot be represented.
    reports_weight: bool = False  # The weight itself is the answer, so its noise shows.
    # The median of its prior, and the sd on the log scale.
    sigma: tuple[float, float] = (
        0.06,
        0.8,
    )
    cells: int = 128  # Of an observer's grid over p.
    # Of its free curves, unless they state theirs; 0 for as many as they usually have.
    terms: int = 0
    # Whether `sigma` may go on down to 0, by shrinking the errors at `least_sigma`.
    nests_linear: bool = False
    # Fewer nodes, which score held-out answers as well where `sigma` is not small; 0 for none.
    quick_nodes: int = 0
    # For an observer with less noise, one that serves another task, or the paper's.
    finer: "Demands | None" = None
