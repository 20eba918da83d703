"""A row of panels as files, made without pyplot so that no display is needed."""

import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

_DPI = 150
# inches, of a panel
_WIDTH = 4.0
_HEIGHT = 3.6
_LEFT = 0.9
_RIGHT = 0.15
_BOTTOM = 0.72
_TOP = 0.5
# No date and no random names, so that the same results give the same files.
_METADATA: dict[str, Any] = {"png": None, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


class Panel(NamedTuple):
    title: str
    png: bytes


class Picture(NamedTuple):
    files: dict[str, bytes]  # By extension.
    panels: list[Panel]


def chart(draw: Callable[..., Any], argument: Any, rows: int) -> Figure:
    """One panel, which is as tall as its rows need."""
    figure = Figure(figsize=(6, 1.8 + 0.36 * rows), layout="constrained")
    draw(argument, ax=figure.subplots()).spines[["top", "right"]].set_visible(False)
    return figure


def row_of(drawers: Sequence[Callable[..., Any]], *arguments: Any) -> Figure:
    """Margins are fixed, so that the picture can be cut into panels which wrap on a narrow screen."""
    whole = _WIDTH * len(drawers)
    figure = Figure(figsize=(whole, _HEIGHT))
    figure.subplots_adjust(
        _LEFT / whole,
        _BOTTOM / _HEIGHT,
        1 - _RIGHT / whole,
        1 - _TOP / _HEIGHT,
        (_LEFT + _RIGHT) / (_WIDTH - _LEFT - _RIGHT),
    )
    for draw, ax in zip(drawers, np.ravel(figure.subplots(1, len(drawers)))):
        ax.spines[["top", "right"]].set_visible(False)
        draw(*arguments, ax=ax)
    return figure


def _saved(figure: Figure, extension: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=extension, dpi=_DPI, metadata=_METADATA[extension])
    return stream.getvalue()


def _cut(png: bytes, count: int) -> list[bytes]:
    image = Image.open(io.BytesIO(png))
    parts = []
    for index in range(count):
        stream = io.BytesIO()
        width = image.width // count
        image.crop((index * width, 0, (index + 1) * width, image.height)).save(
            stream, "png", compress_level=3
        )
        parts.append(stream.getvalue())
    return parts


def picture(figure: Figure, extensions: Sequence[str]) -> Picture:
    with matplotlib.rc_context({"svg.hashsalt": "bayesweight"}):
        files = {
            extension: _saved(figure, extension)
            for extension in dict.fromkeys(["png", *extensions])
        }
    titles = [ax.get_title().partition("\n")[0] for ax in figure.axes]
    return Picture(files, list(map(Panel, titles, _cut(files["png"], len(titles)))))
