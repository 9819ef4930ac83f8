"""Finding a coded target or a chessboard, in the reflection asked for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Aprilgrid, Charuco, Chessboard, Markers, Target
from mirror_calibration.tracking.aprilgrid import find_aprilgrids
from mirror_calibration.tracking.aruco import find_markers
from mirror_calibration.tracking.charuco import find_charuco, look_closer
from mirror_calibration.tracking.charuco_distant import find_distant_charuco, readable_scale
from mirror_calibration.tracking.charuco_follow import follow_charuco
from mirror_calibration.tracking.chessboard import find_chessboard, hide
from mirror_calibration.tracking.codes import cells_of
from mirror_calibration.tracking.detection import Detection, Image, Window, to_grey
from mirror_calibration.tracking.markers import find_marker_sets

_SEARCH_SIDE = 2000  # larger images are searched shrunk first, and always refined in full
_PIXELS_PER_CELL = 3.5
_FRAMES_BETWEEN_SEARCHES = 60
_FRAMES_BETWEEN_DISTANT_SEARCHES = 10  # in clutter, one costs as much as five for markers
_FRAMES_BETWEEN_NEGATIVES = 10
_FINDS_TO_SETTLE = 3  # whether the print is a negative; fewer might be chance readings


class TargetTracker:
    """`mirrors` is the number of reflections between the target and the camera, 0 included.

    A print that is white on black is found in the image's negative. That is tried only where the
    image itself shows nothing, and only until it is known which the print is.
    """

    def __init__(self, camera: Camera, target: Target, mirrors: int = 1) -> None:
        if not isinstance(target.pattern, Chessboard | Markers):
            raise InputError(
                "this target has no code to detect it by; give its pixels in the first frame as "
                "seeds, or use a charuco, chessboard, aprilgrid or markers target"
            )
        if mirrors < 0:
            raise InputError(f"mirrors cannot be {mirrors}")
        self._camera, self._pattern, self._mirrors = camera, target.pattern, mirrors
        self._last = Detection.nothing()
        self._last_image: Image = np.zeros((0, 0), np.uint8)
        self._full_count = self._frames_since_search = self._frames_unseen = 0
        self._negative = isinstance(self._pattern, Chessboard) and bool(
            self._pattern.white_on_black
        )
        self._finds: Counter[bool] = Counter()

    def detect(self, image: Image) -> Detection:
        """Search the whole image, with no regard to earlier ones."""
        return self._search_either(self._shades(image), distant=True, negative=True)[0]

    def _shades(self, image: Image) -> Image:
        """Grey, with the print black on white."""
        return ~to_grey(image) if self._negative else to_grey(image)

    def _search_either(
        self, grey: Image, *, distant: bool, negative: bool
    ) -> tuple[Detection, Image]:
        """With the shades that it was found in. The flags allow the searches that seldom pay."""
        found = self._search(grey)
        found = self._or_distant(found, grey) if found or distant else found
        if not found and negative and self._finds[self._negative] < _FINDS_TO_SETTLE:
            self._negative = not self._negative
            if (other := self._search_either(~grey, distant=distant, negative=False))[0]:
                return other
            self._negative = not self._negative
        self._finds[self._negative] += bool(found)
        return found, grey

    def _search(self, grey: Image) -> Detection:
        mirrored = self._mirrors % 2 == 1
        windows = [Window.whole(grey, _SEARCH_SIDE // 2 if self._is_plain else _SEARCH_SIDE)]
        windows += [Window.whole(grey, max(grey.shape))] if windows[0].shrink > 1 else []
        for window in windows:
            if same := self._find(grey, window, mirrored):
                # Only a marker set can be misread whole, and only a double reflection confused.
                doubtful = isinstance(self._pattern, Markers) or self._mirrors > 1
                other = (
                    self._find(grey, window, not mirrored)
                    if doubtful and not self._is_plain
                    else []
                )
                return self._choose(same, other)
        return Detection.nothing()

    def track(self, image: Image) -> Detection:
        """Search near the last detection, and everywhere if that finds less or now and then."""
        grey, found = self._shades(image), Detection.nothing()
        self._frames_since_search += 1
        if self._last and self._frames_since_search < _FRAMES_BETWEEN_SEARCHES:
            found = self._follow(grey) or self._find_again(grey)
        if len(found) <= 0.8 * self._full_count:
            found, grey = self._search_either(
                grey,
                distant=not self._frames_unseen % _FRAMES_BETWEEN_DISTANT_SEARCHES,
                negative=not self._frames_unseen % _FRAMES_BETWEEN_NEGATIVES,
            )
            self._full_count, self._frames_since_search = len(found), 0
        self._last, self._last_image = found, grey
        self._frames_unseen = 0 if found else self._frames_unseen + 1
        return found

    @property
    def _is_plain(self) -> bool:
        return isinstance(self._pattern, Chessboard) and self._pattern.is_plain

    def _find(
        self, grey: Image, window: Window, mirrored: bool, side: float | None = None
    ) -> list[Detection]:
        pattern = self._pattern
        if isinstance(pattern, Aprilgrid):
            return find_aprilgrids(grey, self._camera, pattern, window, mirrored=mirrored)
        if isinstance(pattern, Charuco | Markers):
            ids, quads = find_markers(
                grey, pattern.dictionary, window, mirrored=mirrored, side=side
            )
            if isinstance(pattern, Charuco):
                if not side:
                    ids, quads = look_closer(grey, pattern, ids, quads, mirrored=mirrored)
                return find_charuco(grey, self._camera, pattern, ids, quads)
            return find_marker_sets(grey, self._camera, pattern, ids, quads, mirrored=mirrored)
        if self._negative:  # only the colours tell its corners apart, so they keep their meaning
            pattern = replace(pattern, white_on_black=not pattern.white_on_black)
        boards: list[Detection] = []
        most = 1 if side or not self._mirrors else self._mirrors + 1
        while len(boards) < most and (
            board := find_chessboard(grey, pattern, window, mirrored=mirrored)
        ):
            boards.append(board)
            grey = hide(grey, board)
        return boards

    def _follow(self, grey: Image) -> Detection:
        board = self._pattern
        if not isinstance(board, Charuco | Aprilgrid):
            return Detection.nothing()
        # Following never gains a corner, so a board with some missing is looked at afresh.
        if len(self._last) < board.rows * board.columns and not self._frames_since_search % 8:
            return Detection.nothing()
        return follow_charuco(self._last_image, grey, board, self._last)

    def _find_again(self, grey: Image) -> Detection:
        last, pattern = self._last, self._pattern
        if isinstance(pattern, Markers):
            side = last.scale * min(marker.size for marker in pattern.markers.values())
            margin = 2 * last.scale * max(marker.size for marker in pattern.markers.values())
        else:
            side = last.scale * (pattern.marker if isinstance(pattern, Charuco) else pattern.square)
            margin = 2 * last.scale * pattern.square
        cells = cells_of(pattern) if isinstance(pattern, Charuco | Aprilgrid | Markers) else 6
        window = Window.around(grey, last.pixels, margin, side / (cells * _PIXELS_PER_CELL))
        found = self._find(grey, window, self._mirrors % 2 == 1, side)
        alike = [detection for detection in found if 0.8 < detection.scale / last.scale < 1.25]
        best = max(alike, key=len, default=Detection.nothing())
        return self._or_distant(best, grey, Window.around(grey, last.pixels, 2 * margin))

    def _or_distant(self, found: Detection, grey: Image, window: Window | None = None) -> Detection:
        """The whole board instead, if it is there and small markers kept it from being found."""
        board = self._pattern
        # A mirror doubles the distance. Among several, one image cannot tell how often it was reflected.
        if not isinstance(board, Charuco) or self._mirrors != 1:
            return found
        scale = found.scale or (self._last.scale if window else 0.0)
        if len(found) > 0.8 * board.rows * board.columns or scale > readable_scale(board):
            return found
        if found and not window:
            reach = scale * board.square * max(board.rows, board.columns)
            window = Window.around(grey, found.pixels, reach)
        whole = find_distant_charuco(grey, board, window, mirrored=True)
        return max(found, whole, key=len)

    def _choose(self, same: Sequence[Detection], other: Sequence[Detection]) -> Detection:
        """Each further reflection lengthens the path, so the images are counted by their size."""
        same = [one for one in same if not any(self._misread(one, rival) for rival in other)]
        most = max(map(len, same), default=0)
        by_size = sorted((one for one in same if len(one) >= most / 3), key=lambda one: -one.scale)
        if not by_size:
            return Detection.nothing()
        rank = self._mirrors if self._is_plain else self._mirrors // 2
        if self._mirrors % 2 == 0 and any(rival.scale > by_size[0].scale for rival in other):
            rank -= 1  # the direct view would be the largest of all, so it is not among them
        return by_size[int(np.clip(rank, 0, len(by_size) - 1))]

    def _misread(self, detection: Detection, rival: Detection) -> bool:
        """Whether the same marks read better with the other handedness."""
        shared = norm(detection.pixels[:, None] - rival.pixels).min(axis=1) < 2
        # A tie is a marker that equals its own mirror image: trusted only where no mirror is.
        return bool(shared.mean() > 0.5) and len(rival) + (self._mirrors > 0) > len(detection)
