"""What markers and boards an image shows, whatever the target file says."""

from dataclasses import dataclass, replace
from itertools import product

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import DICTIONARY_SIZES, Aprilgrid, Charuco
from mirror_calibration.tracking.aruco import cells_across, is_installed, side_lengths
from mirror_calibration.tracking.codes import Coded, Readings, border_of, dark_quads, read_codes
from mirror_calibration.tracking.detection import Image, Window
from mirror_calibration.tracking.plane_map import IdealView, apply_homography, fit_homographies

_LONGEST_SIDE = 2000
_WAYS = ((True, 0.3), (False, 0.3), (False, 0.5))  # for `dark_quads`
_MIN_EVIDENCE = 8.0  # the logarithm of the odds against a chance reading
_MIN_EVIDENCE_OF_OWN = 6.0  # where a few codes are tried, and not every dictionary
_MAX_LIKENESS = 0.95  # any two-tone patch that happens to match gets this far
_MIN_FOR_A_LAYOUT, _MAX_ACROSS = 6, 40
_MIN_IN_ROWS = 5
_MIN_CHESSBOARD_CORNERS = 20  # OpenCV makes smaller ones of any blotches


def family_of(dictionary: str) -> str:
    """The largest dictionary that begins with this one's codes."""
    stem, _, size = dictionary.rpartition("_")
    return f"{stem}_1000" if size.isdigit() else dictionary


@dataclass(frozen=True, eq=False)
class SeenMarkers:
    """Markers of one family and one handedness. `border` is in cells."""

    family: str
    border: int
    read: Readings
    evidence: float

    @property
    def mirrored(self) -> bool:
        return bool(self.read.mirrored[0])

    @property
    def dictionary(self) -> str:
        """The smallest that has them all."""
        return next(
            name
            for name, size in DICTIONARY_SIZES.items()
            if family_of(name) == self.family and size > self.read.ids.max()
        )


@dataclass(frozen=True)
class Layout:
    """Of a board's markers. `down` is as far as they were seen, and `marker` in the board's units."""

    across: int
    down: int
    legacy: bool
    marker: float


def survey_markers(grey: Image) -> list[SeenMarkers]:
    """Each kind of marker, in the image or its negative."""
    families = filter(is_installed, dict.fromkeys(map(family_of, DICTIONARY_SIZES)))
    kinds = [*((family, 1) for family in families), (Aprilgrid.dictionary, Aprilgrid.border)]
    seen = []
    for shades in (grey, ~grey):
        for thinned, level in _WAYS:
            window = Window.whole(grey, _LONGEST_SIDE)
            quads = dark_quads(shades, window, thinned=thinned, level=level)
            for family, border in kinds:
                read = read_codes(shades, quads, family, border)
                # Boards use the lowest ids, so a high one counts for less.
                evidence = _evidence(read, family, read.ids + 50)
                for mirrored in (False, True):
                    if (sure := (evidence > _MIN_EVIDENCE) & (read.mirrored == mirrored)).any():
                        seen.append(SeenMarkers(family, border, read[sure], evidence[sure].sum()))
    return seen


def _evidence(read: Readings, dictionary: str, rivals: Ints | int) -> Floats:
    """The tail of a chance correlation, against the codes and turns that could have matched."""
    bits = (cells_across(dictionary) - 2) ** 2
    unexplained = 1 - np.minimum(read.likeness, _MAX_LIKENESS) ** 2
    return -(bits - 2) / 2 * np.log(unexplained) - np.log(8 * rivals)


def fit_layout(camera: Camera, board: Charuco | Aprilgrid, read: Readings) -> Layout | None:
    """The width of a board like this one on which those markers lie, if there is one."""
    own = list(board.marker_corners)
    listed = isinstance(board, Charuco) and bool(board.ids)
    read = read[np.isin(read.ids, own) if listed else read.ids >= own[0]]
    if len(read.ids) < _MIN_FOR_A_LAYOUT:
        return None
    order = np.array([own.index(n) if listed else n - own[0] for n in read.ids.tolist()])
    flat = IdealView.towards(camera, read.quads).flatten(read.quads)
    flat = np.roll(flat, 2, axis=1) if isinstance(board, Aprilgrid) else flat
    best, least = None, 0.25  # of a marker's side
    for other in _other_widths(board, int(order.max()) + 1):
        model = np.array(list(other.marker_corners.values()))[order, :, :2]
        points = flat.reshape(-1, 2), model.reshape(-1, 2)
        matrix = fit_homographies(*points, np.ones((1, 4 * len(order))))[0]
        placed = apply_homography(matrix, flat)
        side = float(np.median(side_lengths(placed)))
        # Scaled to the size that was seen, so that a wrong size in the file hides no layout.
        centres = model.mean(axis=1, keepdims=True)
        model = centres + (model - centres) * side / side_lengths(model[0])
        if (miss := float(np.median(norm(placed - model).max(axis=1))) / (side + 1e-12)) < least:
            least = miss
            if isinstance(other, Aprilgrid):
                best = Layout(other.columns // 2, other.rows // 2, False, side)
            else:
                down = list(other.marker_cells.values())[order.max()][1] + 1
                best = Layout(other.columns + 1, down, other.legacy, side)
    return best


def _other_widths(board: Charuco | Aprilgrid, count: int) -> list[Charuco | Aprilgrid]:
    """With room for `count` markers. The board's own width is first."""
    if isinstance(board, Aprilgrid):
        widths = [board.columns // 2, *range(1, _MAX_ACROSS)]
        return [replace(board, columns=2 * n, rows=2 * -(-count // n)) for n in widths]
    return [
        replace(board, columns=n - 1, rows=2 * -(-count // n) - 1, ids=(), legacy=legacy)
        for n in [board.columns + 1, *range(2, _MAX_ACROSS)]
        for legacy in (False, True)
    ]


def has_unreadable_markers(grey: Image, pattern: Coded, largest: float) -> bool:
    """Whether quads under `largest` pixels wide resemble the pattern's codes, or stand in rows."""
    enlarged = replace(Window.whole(grey, 1), shrink=max(0.5, max(grey.shape) / _LONGEST_SIDE))
    own = list(pattern.marker_corners)
    for shades, level in product((grey, ~grey), (0.3, 0.5)):
        quads = dark_quads(shades, enlarged, thinned=True, level=level)
        quads = quads[side_lengths(quads) < largest]
        read = read_codes(shades, quads, pattern.dictionary, border_of(pattern), own)
        evidence = _evidence(read, pattern.dictionary, len(own))
        if (evidence > _MIN_EVIDENCE_OF_OWN).any() or _in_rows(quads):
            return True
    return False


def _in_rows(quads: Floats) -> bool:
    """Whether several lie midway between their four nearest neighbours, both ways."""
    if len(quads) < _MIN_IN_ROWS:
        return False
    offsets = quads.mean(axis=1) - quads.mean(axis=1)[:, None]
    nearest = np.argsort(norm(offsets), axis=1)[:, 1:5]
    steps = np.take_along_axis(offsets, nearest[..., None], axis=1)
    opposed = norm(steps[:, :, None] + steps[:, None]).min(axis=2) < 0.15 * norm(steps)
    inner = opposed.all(axis=1) & (norm(steps).max(axis=1) < 4 * side_lengths(quads))
    return bool(inner.sum() >= _MIN_IN_ROWS)


def any_chessboard(grey: Image, expected: int) -> Floats | None:
    """The rough inner corners (rows, columns, 2) of a chessboard, even with just the count `expected`."""
    whole = Window.whole(grey, _LONGEST_SIDE // 2)
    enlarged = replace(whole, shrink=max(0.5, 2 * max(grey.shape) / _LONGEST_SIDE))
    for window in (whole, enlarged) if enlarged.shrink < whole.shrink else (whole,):
        try:
            found, corners, layout = cv2.findChessboardCornersSBWithMeta(
                window.cut(grey), (3, 3), cv2.CALIB_CB_LARGER
            )
        except cv2.error:  # it asserts on some clutter
            continue
        if found and (layout.size >= _MIN_CHESSBOARD_CORNERS or layout.size == expected):
            return window.restore(corners.reshape(*layout.shape, 2).astype(float))
    return None
