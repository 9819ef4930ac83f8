"""What is printed around a target to measure it by. Lengths are metres, in the target's frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mirror_calibration.geometry.arrays import Floats

SCALE_CAPTION = "100 mm. Print at 100%, and measure it."
# Outwards from the pattern. Ink any nearer could join a square's or a marker's outline.
_CLEAR, _TICK_END, _ROW, _SECOND_ROW, _CUT = 0.0015, 0.006, 0.007, 0.0103, 0.0125
_SMALL: dict[str, Any] = {"size": 6.5, "va": "center"}


def draw_margins(
    axes: Axes, datums: Mapping[str, Floats], ink: Floats, caption: str, top_text: str
) -> None:
    """`datums` are the pattern's corners, clockwise from its top left."""
    low, high = datums["A"][:2], datums["C"][:2]
    middle = (low + high) / 2
    for name, place in datums.items():
        _datum(axes, name, place[:2], np.sign(place[:2] - middle), ink)
    for axis, outwards in enumerate(np.eye(2)):
        for side, edge in ((-1, low), (1, high)):
            centre = np.where(outwards, edge, middle)
            ticks = centre + side * np.outer([_CLEAR, _TICK_END - 0.001], outwards)
            _line(axes, *ticks, dashes=(5, 1.5, 1, 1.5))
        _origin_tick(axes, axis, low)
    (left, top), (right, bottom) = low - _CUT, high + _CUT
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    _line(axes, *corners, color="0.45", dashes=(6, 4))

    axes.text(middle[0], low[1] - 0.0088, "TOP", size=13, weight="bold", ha="center", va="center")
    # Beside a short edge a bar would run into the letters, so it goes outside the cut line.
    room = np.array([axes.get_xlim()[1], axes.get_ylim()[0]]) - high - _CUT - 0.004
    right, bottom = high + np.clip(room, 0, 0.01) * ((high - low)[::-1] < [0.11, 0.17])
    if bottom > high[1]:  # and so do the words, clear of the upright bar's ends
        bottom = max(bottom, middle[1] + 0.048)
        axes.text(middle[0], 2 * middle[1] - bottom - _ROW, top_text, ha="center", **_SMALL)
    else:
        axes.text(middle[0] + 0.009, low[1] - 0.0088, top_text, **_SMALL)
    along = np.linspace(0, 0.1, 11)
    x, y = min(low[0] + 0.01, middle[0] - 0.08), bottom + _ROW
    _line(axes, (x, y), (x + 0.1, y))
    axes.vlines(x + along, y - 0.001, y + 0.001, "k", linewidth=0.6)
    axes.text(x + 0.103, y, SCALE_CAPTION, **_SMALL)
    axes.text(x, bottom + _SECOND_ROW, caption, **_SMALL)
    x, y = right + _ROW, middle[1] - 0.05
    _line(axes, (x, y), (x, y + 0.1))
    axes.hlines(y + along, x - 0.001, x + 0.001, "k", linewidth=0.6)
    words = "100 mm this way too."
    axes.text(right + _SECOND_ROW, middle[1], words, rotation=90, ha="center", **_SMALL)
    if high[1] - low[1] > 0.14:
        words = "Dashes: cut here. Dash and dot: the centre lines."
        x, y = low[0] - _SECOND_ROW, high[1] - 0.008
        axes.text(x, y, words, size=6.5, rotation=90, ha="center", va="bottom")


def _line(axes: Axes, *points: Floats | tuple[float, float], **style: Any) -> None:
    x, y = np.transpose(np.array(points))
    axes.plot(x, y, **{"color": "k", "linewidth": 0.6, **style})


def _datum(axes: Axes, name: str, place: Floats, outwards: Floats, ink: Floats) -> None:
    """Two lines that point at the corner, and meet there if it is white."""
    inked = ((ink[:, :2] - 1e-9 <= place) & (place <= ink[:, 2:] + 1e-9)).all(axis=1).any()
    for direction in np.diag(outwards):
        _line(axes, place + _CLEAR * inked * direction, place + _TICK_END * direction)
    x, y = place + 0.0055 * outwards
    axes.text(x, y, name, size=13, weight="bold", ha="center", va="center")


def _origin_tick(axes: Axes, axis: int, low: Floats) -> None:
    """A tick in line with the origin, and an arrow from it along one axis."""
    along, across = np.eye(2)[axis], np.eye(2)[1 - axis]
    start = across * (low - 0.004)
    _line(axes, start - 0.002 * across, start + 0.002 * across)
    arrow = {"arrowstyle": "->", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(start + 0.015 * along), tuple(start), arrowprops=arrow)
    x, y = start + 0.017 * along
    axes.text(x, y, "xy"[axis], ha="center", **_SMALL)
