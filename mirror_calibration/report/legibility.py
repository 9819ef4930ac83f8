"""A drawing made readable from across a room, where shapes have their size in metres."""

from dataclasses import replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.report.drawing import Drawing, Ellipsoid, Label, Lines, Points, Shape

TEXT_PENS = 10  # the height of text
_PENS_ACROSS = 160
_ELLIPSOID_PENS = 11  # the most that a magnified radius grows to
_MAX_LIFTS = 5


def pen_width(drawing: Drawing) -> float:
    places = drawing.places
    return max(float(np.ptp(places, axis=0).max()) / _PENS_ACROSS, 0.001) if len(places) else 0.002


def legible(drawing: Drawing, pen: float) -> list[Shape]:
    """Without empty shapes, with ellipsoids that can be seen, and with labels moved apart."""
    up = TEXT_PENS * pen * np.array([0.0, -1.0, 0.0] if drawing.optical else [0.0, 0.0, 1.0])
    shapes: list[Shape] = []
    placed: list[Floats] = []
    for shape in _magnified([s for s in drawing.shapes if not _is_empty(s)], pen, up):
        if isinstance(shape, Label):
            placed.append(_clear_of(placed, shape.position, up, len(shape.text)))
            shape = replace(shape, position=placed[-1])
        if isinstance(shape, Ellipsoid):  # a surface is shaded, and a thin one is lost
            shapes.append(Lines(shape.name, shape.rings(), shape.colour))
        shapes.append(shape)
    return shapes


def _is_empty(shape: Shape) -> bool:
    if isinstance(shape, Lines):
        return not len(shape.segments)
    return isinstance(shape, Points) and not len(shape.points)


def _magnified(shapes: list[Shape], pen: float, up: Floats) -> list[Shape]:
    """All ellipsoids by one round factor, which a label gives."""
    ellipsoids = [shape for shape in shapes if isinstance(shape, Ellipsoid)]
    radii = [shape.axes()[1].max() for shape in ellipsoids]
    if not radii or max(radii) <= 0:
        return shapes
    room = _ELLIPSOID_PENS * pen / max(radii)
    if room < 2:
        return shapes
    decade = 10 ** int(np.log10(room))
    gain = max(step * decade for step in (1, 2, 5) if step * decade <= room)
    largest = ellipsoids[int(np.argmax(radii))]
    note = Label(largest.name, largest.centre + 2 * up, f"3 sigma x{gain}", largest.colour)
    grown = [
        replace(s, covariance=gain**2 * s.covariance) if isinstance(s, Ellipsoid) else s
        for s in shapes
    ]
    return [*grown, note]


def _clear_of(others: list[Floats], position: Floats, up: Floats, letters: int) -> Floats:
    """Lifted by lines of text, until no other label is on its line and within its length."""
    line = float(norm(up))
    for _ in range(_MAX_LIFTS):
        offsets = np.reshape(others, (-1, 3)) - position
        if not ((np.abs(offsets @ up) < line**2) & (norm(offsets) < 0.5 * letters * line)).any():
            break
        position = position + 1.5 * up
    return position
