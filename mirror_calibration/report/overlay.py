"""The camera's image with what was found and what to do next drawn on it."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED
from mirror_calibration.tracking.detection import Detection, Image, to_colour

_WIDEST = 1280
_GREEN, _AMBER, _SKY = (90, 220, 0), (0, 190, 255), (233, 180, 86)
_RED, _WHITE, _VIOLET = (40, 60, 255), (255, 255, 255), (255, 90, 230)
_FONT = cv2.FONT_HERSHEY_SIMPLEX


@dataclass(frozen=True, eq=False)
class Hints:
    """Lines of text, the outlines of the views taken, and where the target should go next."""

    lines: Sequence[str] = ()
    coverage: Sequence[Floats] = ()
    goal: Floats = field(default_factory=lambda: np.zeros((0, 2)))


def outline(pixels: Floats) -> Floats:
    """The convex hull, with few corners."""
    hull = cv2.convexHull(pixels.astype(np.float32))
    return (
        cv2.approxPolyDP(hull, 0.01 * cv2.arcLength(hull, True), True).reshape(-1, 2).astype(float)
    )


def draw_overlay(image: Image, detection: Detection, hints: Hints) -> Image:
    """A BGR picture, at most 1280 pixels wide."""
    scale = min(1.0, _WIDEST / image.shape[1])
    picture = to_colour(cv2.resize(image, None, fx=scale, fy=scale))

    def place(pixels: Floats) -> list[list[int]]:
        return np.rint(pixels.clip(-1e4, 1e5) * scale).astype(int).tolist()

    def polygon(pixels: Floats, colour: tuple[int, ...], thickness: int) -> None:
        cv2.polylines(
            picture, [np.array(place(pixels), np.int32)], True, colour, thickness, cv2.LINE_AA
        )

    for taken in hints.coverage:
        polygon(taken, _SKY, 1)
    for prefix, label in ((DIRECT, "floor"), (MIRRORED, "floor, mirrored")):
        if sheet := place(detection.part(prefix).pixels):
            for point in sheet:
                cv2.circle(picture, point, 3, _VIOLET, -1, cv2.LINE_AA)
            left, top = np.min(sheet, axis=0).tolist()
            cv2.putText(picture, label, (left, top - 20), _FONT, 0.6, _VIOLET, 2, cv2.LINE_AA)
    detection = detection.part()
    for point in place(detection.pixels):
        cv2.circle(picture, point, 3, _GREEN, -1, cv2.LINE_AA)
    if len(hints.goal):
        polygon(hints.goal, _AMBER, 3)
    if len(hints.goal) and detection:
        start, end = place(np.array([detection.pixels.mean(axis=0), hints.goal.mean(axis=0)]))
        cv2.arrowedLine(picture, start, end, _AMBER, 3, cv2.LINE_AA, tipLength=0.08)
    if detection and len(detection) < 5000:
        cv2.circle(picture, place(detection.pixels)[0], 7, _RED, 2, cv2.LINE_AA)
    _write(picture, [*hints.lines, *([] if detection else ["No target in sight."])])
    return picture


def _write(picture: Image, lines: Sequence[str]) -> None:
    size = max(picture.shape[1] / 1600, 0.4)
    pitch, columns = round(38 * size), max(int(picture.shape[1] / (19 * size)), 10)
    rows = [row for line in lines for row in textwrap.wrap(line, columns, max_lines=3)]
    if rows:
        picture[: pitch * len(rows) + pitch // 3] //= 3
    for number, row in enumerate(rows, 1):
        text = row.encode("ascii", "replace").decode()
        cv2.putText(
            picture,
            text,
            (8, pitch * number - pitch // 8),
            _FONT,
            size,
            _WHITE,
            1,
            cv2.LINE_AA,
        )
