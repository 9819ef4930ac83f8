"""The camera's image with what was found and what to do next drawn on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED
from mirror_calibration.tracking.detection import Detection, Image, to_colour

_NARROWEST, _WIDEST = 640, 1280
_LARGE, _SMALL = 1 / 28, 1 / 48  # capitals, as a share of the width
_NO_TARGET = "No target in sight."
_GREEN, _AMBER, _SKY = (90, 220, 0), (0, 190, 255), (233, 180, 86)
_RED, _WHITE, _VIOLET = (40, 60, 255), (255, 255, 255), (255, 90, 230)
_PALE = (200, 200, 200)
_FONT = cv2.FONT_HERSHEY_SIMPLEX


@dataclass(frozen=True, eq=False)
class Hints:
    """Lines of text, the first of them shown large; the outlines of the views taken; and where the
    target should go next."""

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
    """A BGR picture from 640 to 1280 pixels wide: the image, and beneath it the hints' text.

    Lines and text are a fixed share of its width, so that they look alike on any camera.
    """
    # A high image gets margins at its sides, where a window would shrink the text with it.
    span = max(image.shape[1], image.shape[0] * 4 / 3)
    width = round(np.clip(span, _NARROWEST, _WIDEST))
    scale, pen = width / span, round(width / 320)
    picture = to_colour(cv2.resize(image, None, fx=scale, fy=scale))

    def place(pixels: Floats) -> list[list[int]]:
        return np.rint(pixels.clip(-1e4, 1e5) * scale).astype(int).tolist()

    def polygon(pixels: Floats, colour: tuple[int, ...], thickness: int) -> None:
        cv2.polylines(
            picture, [np.array(place(pixels), np.int32)], True, colour, thickness, cv2.LINE_AA
        )

    if hints.coverage:  # faint, so that many of them do not hide the target
        plain = picture.copy()
        for taken in hints.coverage:
            polygon(taken, _SKY, pen)
        cv2.addWeighted(picture, 0.55, plain, 0.45, 0, picture)
    for prefix, label in ((DIRECT, "floor"), (MIRRORED, "floor, mirrored")):
        if sheet := place(detection.part(prefix).pixels):
            for point in sheet:
                cv2.circle(picture, point, pen + 1, _VIOLET, -1, cv2.LINE_AA)
            left, top = np.min(sheet, axis=0).tolist()
            corner = (left, top - 8 * pen)
            cv2.putText(picture, label, corner, _FONT, pen / 3, _VIOLET, pen, cv2.LINE_AA)
    detection = detection.part()
    for point in place(detection.pixels):
        cv2.circle(picture, point, pen + 1, _GREEN, -1, cv2.LINE_AA)
    if len(hints.goal):
        polygon(hints.goal, _AMBER, 3 * pen)
    if len(hints.goal) and detection:
        start, end = place(np.array([detection.pixels.mean(axis=0), hints.goal.mean(axis=0)]))
        cv2.arrowedLine(picture, start, end, _AMBER, 3 * pen, cv2.LINE_AA, tipLength=0.2)
    if detection and len(detection) < 5000:
        cv2.circle(picture, place(detection.pixels)[0], 3 * pen, _RED, pen, cv2.LINE_AA)
    if not detection:
        cv2.rectangle(picture, (0, 0), picture.shape[1::-1], _RED, 4 * pen)

    spare = max(width - picture.shape[1], 0)
    picture = cv2.copyMakeBorder(picture, 0, 0, spare // 2, spare - spare // 2, cv2.BORDER_CONSTANT)
    return _with_text(picture, hints.lines, found=bool(detection))


def _with_text(picture: Image, lines: Sequence[str], *, found: bool) -> Image:
    width = picture.shape[1]
    large, small = round(width * _LARGE), round(width * _SMALL)
    if not lines:  # no solver guides, so there is no goal to hide
        if not found:
            band = _text_band(_NO_TARGET, width, large, 1, _WHITE)[: len(picture)]
            picture[-len(band) :] = band
        return picture
    lost = [] if found or _NO_TARGET[:-1] in " ".join(lines) else [_NO_TARGET]
    instruction = _text_band(lines[0], width, large, 2, _WHITE)
    return np.vstack(
        [picture, instruction, _text_band(" ".join([*lost, *lines[1:]]), width, small, 2, _PALE)]
    )


@lru_cache(maxsize=8)
def _text_band(text: str, width: int, capitals: int, rows: int, colour: tuple[int, ...]) -> Image:
    """Always of one height, so that the image does not jump. Long text shrinks, and is then cut."""
    band = np.zeros((round((1.6 * rows + 0.3) * capitals), width, 3), np.uint8)
    text, margin = text.encode("ascii", "replace").decode(), width // 60
    for count in (rows, rows + 1):
        height = capitals * rows / count
        thickness = max(round(height / 10), 1)
        size = height / _capital_height()
        lines = _wrapped(text, size, thickness, width - 2 * margin)
        if len(lines) <= count:
            break
    else:
        lines = [*lines[: count - 1], f"{lines[count - 1][:-4]} ..."]
    for number, line in enumerate(lines):
        corner = (margin, round((1.6 * number + 1.4) * height))
        cv2.putText(band, line, corner, _FONT, size, colour, thickness, cv2.LINE_AA)
    return band


def _wrapped(text: str, size: float, thickness: int, width: int) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        longer = f"{lines[-1]} {word}" if lines else ""
        if longer and cv2.getTextSize(longer, _FONT, size, thickness)[0][0] <= width:
            lines[-1] = longer
        else:
            lines.append(word)
    return lines


@lru_cache(maxsize=1)
def _capital_height() -> float:
    """At size 1, measured, since OpenCV 5 has another font."""
    sheet = np.zeros((200, 200), np.uint8)
    cv2.putText(sheet, "H", (10, 180), _FONT, 4, _WHITE)
    return float(np.count_nonzero(sheet.any(axis=1))) / 4
