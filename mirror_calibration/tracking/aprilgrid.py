"""Kalibr's AprilGrid. One tag that is read says where its neighbours are, and so on outwards.

Its corners are saddles, like a chessboard's, so neither blur nor bloom moves them.
"""

from dataclasses import replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Aprilgrid
from mirror_calibration.tracking.aruco import side_lengths
from mirror_calibration.tracking.charuco import confirm_corners
from mirror_calibration.tracking.codes import Readings, dark_quads, read_codes
from mirror_calibration.tracking.detection import Detection, Image, Window
from mirror_calibration.tracking.plane_map import IdealView, fit_homographies

# Correlations. The best of all codes reaches 0.65 by chance, and one that is expected 0.4.
_SURELY_READ, _AS_EXPECTED = 0.75, 0.6
_MIN_TAGS = 2  # one alone may be a loose tag
_MAX_FALSE_STARTS = 6


def find_aprilgrids(
    grey: Image, camera: Camera, board: Aprilgrid, window: Window, *, mirrored: bool
) -> list[Detection]:
    """Every image of the board in that handedness."""
    for thinned in (True, False):  # thinning breaks the border of a small tag
        read = _read(grey, board, dark_quads(grey, window, thinned=thinned))
        wanted = np.isin(read.ids, list(board.marker_corners)) & (read.mirrored == mirrored)
        seeds = read[wanted & (read.likeness > _SURELY_READ)]
        if found := _boards(grey, camera, board, seeds):
            return found
    return []


def tags_in_place(grey: Image, board: Aprilgrid, numbers: Ints, pixels: Floats) -> bool:
    """Whether the tags between these corners are the ones that should be."""
    corners = np.full((board.rows * board.columns, 2), np.nan)
    corners[numbers] = pixels
    quads = corners[board.tag_corners]
    whole = np.flatnonzero(np.isfinite(quads).all(axis=(1, 2)))
    right = _as_expected(_read(grey, board, quads[whole]), whole + board.first_id, quads[whole])
    return bool(right.sum() > 0.8 * len(whole))


def _as_expected(read: Readings, ids: Ints, quads: Floats) -> Mask:
    upright = (read.quads == quads).all(axis=(1, 2))
    return (read.ids == ids) & upright & (read.likeness > _AS_EXPECTED)


def _read(grey: Image, board: Aprilgrid, quads: Floats) -> Readings:
    """With the corners in the order of the upright board's."""
    read = read_codes(grey, quads, board.dictionary, board.border)
    return replace(read, quads=np.roll(read.quads, 2, axis=1))


def _boards(grey: Image, camera: Camera, board: Aprilgrid, seeds: Readings) -> list[Detection]:
    found, false_starts = [], 0
    while len(seeds.ids) and false_starts < _MAX_FALSE_STARTS:
        centres = seeds.quads.mean(axis=1)
        first = int(norm(centres - np.median(centres, axis=0)).argmin())
        grid = _Grid(grey, camera, board, int(seeds.ids[first]), seeds.quads[first])
        detection = grid.grown()
        found += [detection] if detection else []
        false_starts += not detection
        used = norm(centres[:, None] - grid.centres).min(axis=1) < side_lengths(seeds.quads) / 2
        seeds = seeds[~used]
    return found


class _Grid:
    """One image of the board, from the rough corners of one tag.

    It has a row to spare on top. Tags there mean a larger board, whose origin is elsewhere.
    """

    def __init__(
        self, grey: Image, camera: Camera, board: Aprilgrid, tag: int, quad: Floats
    ) -> None:
        self._grey, self._view = grey, IdealView.towards(camera, quad)
        self._board = replace(board, rows=board.rows + 2)
        self._places, self._tags = self._board.corners[:, :2], self._board.tag_corners
        self._first = tag - board.first_id
        self._pixels = np.full_like(self._places, np.nan)
        self._pixels[self._tags[self._first]] = quad
        self._placed = np.zeros(len(self._tags), bool)
        self._foreign = np.zeros(len(self._tags), bool)
        self._sides: list[float] = []
        self.centres = quad.mean(axis=0)[None]  # of the tags accounted for

    def grown(self) -> Detection:
        across, count = self._board.columns // 2, len(self._tags)
        cells = np.column_stack(np.divmod(np.arange(count), across))
        tried = np.arange(count) == self._first
        self._try(np.flatnonzero(tried))
        while self._placed.any() and not self._placed.all():
            beside = np.abs(cells[:, None] - cells[self._placed]).max(axis=2).min(axis=1) == 1
            fresh = beside & ~tried
            tried |= fresh
            # At the end all the rest, which may be beyond a finger or have been guessed poorly.
            gained = self._try(np.flatnonzero(fresh if fresh.any() else ~self._placed))
            if not gained and not fresh.any():
                break
        placed, spare = int(self._placed.sum()), int(self._placed[-across:].sum())
        # A board of another width fits along one row, and has other tags above and below.
        of_another = spare or self._foreign[:-across].sum() > placed / 4
        numbers = np.flatnonzero(np.isfinite(self._pixels[:, 0]))
        if of_another or placed < min(_MIN_TAGS, count - across):
            return Detection.nothing()
        scale = np.median(self._sides) / self._board.square
        names = (numbers - 2 * self._board.columns).astype(str).tolist()
        return Detection(names, self._pixels[numbers], float(scale))

    def _try(self, tags: Ints) -> bool:
        """Whether any of these tags are where the corners known so far put them."""
        numbers = self._tags[tags]
        guesses, axes, sound = self._predicted(numbers)
        tags, numbers = tags[sound], numbers[sound]
        pixels, good = confirm_corners(
            self._grey,
            self._board,
            numbers.ravel(),
            guesses[sound].reshape(-1, 2),
            axes[sound].reshape(-1, 2, 2),
        )
        pixels, good = pixels.reshape(-1, 4, 2), good.reshape(-1, 4)
        quads = np.where(good[..., None], pixels, guesses[sound])
        read = _read(self._grey, self._board, quads)
        expected = _as_expected(read, tags + self._board.first_id, quads)
        placed = expected & (good.sum(axis=1) >= (2 if self._placed.any() else 4))
        self._foreign[tags] = ~expected & (read.likeness > _SURELY_READ)
        self._placed[tags] = placed
        self._pixels[numbers[placed]] = np.where(good[..., None], pixels, np.nan)[placed]
        self._sides += side_lengths(quads[placed]).tolist()
        self.centres = np.vstack([self.centres, quads[placed | self._foreign[tags]].mean(axis=1)])
        return bool(placed.any())

    def _predicted(self, numbers: Ints) -> tuple[Floats, Floats, Mask]:
        """Of tags' corners (N, 4): pixels, axes, and which tags are in the image."""
        known = np.isfinite(self._pixels[:, 0])
        places, sources = self._places[numbers], self._places[known]
        apart = norm(places.mean(axis=1)[:, None] - sources)
        weights = (apart.min(axis=1, keepdims=True) / apart) ** 4
        matrices = fit_homographies(sources, self._view.flatten(self._pixels[known]), weights)
        guesses, axes, sound = self._view.predict(matrices.repeat(4, axis=0), places.reshape(-1, 2))
        inside = sound & ((guesses > 0) & (guesses < self._grey.shape[::-1])).all(axis=1)
        usable = sound.reshape(-1, 4).all(axis=1) & (inside.reshape(-1, 4).sum(axis=1) >= 2)
        return guesses.reshape(-1, 4, 2), axes.reshape(-1, 4, 2, 2), usable
