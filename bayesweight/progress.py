"""Progress bars.

They show in a terminal or a notebook, and only once the work has taken a moment.
"""

import sys
from collections.abc import Collection, Iterator
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
_LAYOUT = "{desc}: {percentage:3.0f}%|{bar:24}| {elapsed}<{remaining}"
_PATIENCE = 0.5  # seconds


def progress_bar(label: str, total: float, wanted: bool = True, done: float = 0) -> tqdm:
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        disable=not (wanted and watched),
        leave=False,
        bar_format=_LAYOUT,
        delay=_PATIENCE,
    )


def tracked(items: Collection[Item], label: str, wanted: bool = True) -> Iterator[Item]:
    with progress_bar(label, len(items), wanted and len(items) > 1) as bar:
        for item in items:
            yield item
            bar.update()
