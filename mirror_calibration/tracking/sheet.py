"""A sheet on the floor, seen directly and in the mirror, beside the robot's target."""

from collections.abc import Callable

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.sheet_features import DIRECT, MIRRORED
from mirror_calibration.model.target import Aprilgrid, Charuco, Chessboard, Markers, Target
from mirror_calibration.tracking.aruco import confusable_markers
from mirror_calibration.tracking.detection import Detection, Image, to_grey
from mirror_calibration.tracking.tracker import TargetTracker

_FRAMES_BETWEEN_SEARCHES = 6  # a search that finds nothing costs more than following the target


class SheetTracker:
    """Adds the sheet's features, under their prefixes, to those that `find` gives of the target.

    In a `sequence`, a sheet that is out of sight is looked for only now and then.
    """

    def __init__(
        self, camera: Camera, sheet: Target, find: Callable[[Image], Detection], *, sequence: bool
    ) -> None:
        self._find, self._sequence = find, sequence
        self._trackers = {
            DIRECT: TargetTracker(camera, sheet, 0),
            MIRRORED: TargetTracker(camera, sheet, 1),
        }
        self._frames_to_wait = dict.fromkeys(self._trackers, 0)

    def track(self, image: Image) -> Detection:
        target, grey = self._find(image), to_grey(image)
        features, pixels = list(target.features), [target.pixels]
        # Only the target's image tells where the mirror is.
        for prefix in (DIRECT, MIRRORED) if target else (DIRECT,):
            found = self._look(prefix, grey)
            features += [prefix + name for name in found.features]
            pixels.append(found.pixels)
        return Detection(features, np.concatenate(pixels), target.scale)

    def _look(self, prefix: str, grey: Image) -> Detection:
        tracker = self._trackers[prefix]
        if not self._sequence:
            return tracker.detect(grey)
        if self._frames_to_wait[prefix]:
            self._frames_to_wait[prefix] -= 1
            return Detection.nothing()
        found = tracker.track(grey)
        self._frames_to_wait[prefix] = 0 if found else _FRAMES_BETWEEN_SEARCHES - 1
        return found


def check_sheet(sheet: Target, target: Target | None) -> None:
    """Refuse a sheet that cannot show whether it is mirrored, or could be taken for the target."""
    floor, robot = sheet.pattern, target.pattern if target else None
    if not isinstance(floor, Charuco | Aprilgrid | Markers):
        raise InputError(
            "the floor sheet must be an aprilgrid, charuco or markers target: only markers show "
            "whether it is seen directly or in the mirror"
        )
    if isinstance(robot, Charuco | Aprilgrid | Markers):
        # A board needs several markers in their places, so a chance mirror image does it no harm.
        loose = isinstance(floor, Markers) or isinstance(robot, Markers)
        codes = [(each.dictionary, list(each.marker_corners)) for each in (floor, robot)]
        if alike := confusable_markers(*codes, mirrored_too=loose):
            raise InputError(
                f"the floor sheet's marker {alike[0]} could be taken for one of the robot's target; "
                "print a sheet with another size of dictionary, or with other ids"
            )
    elif isinstance(robot, Chessboard) and isinstance(floor, Charuco):
        inner, outer = (sorted([board.columns, board.rows]) for board in (robot, floor))
        if inner[0] <= outer[0] and inner[1] <= outer[1]:
            raise InputError(
                "the floor sheet's squares could be taken for the robot's chessboard; use a charuco "
                "target on the robot, or a chessboard with more squares than the sheet"
            )
