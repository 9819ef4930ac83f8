"""Which tracker finds a target."""

from collections.abc import Callable

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Corner, Features, Target
from mirror_calibration.tracking.corner import CornerTracker
from mirror_calibration.tracking.detection import Detection, Image
from mirror_calibration.tracking.fiducials import FiducialTracker
from mirror_calibration.tracking.sheet import SheetTracker, check_sheet
from mirror_calibration.tracking.tracker import TargetTracker


def choose_tracker(
    camera: Camera,
    target: Target | None,
    *,
    sequence: bool = True,
    mirrors: int = 0,
    seeds: Detection | None = None,
    corner_hint: Floats | None = None,
    rough_pose: Pose | None = None,
    floor_target: Target | None = None,
) -> Callable[[Image], Detection]:
    """What to call with each image in turn. In a `sequence`, each resembles the one before.

    `seeds` are plain fiducials in the first image, and are all that is tracked without a target.
    A `floor_target` is a second one, which is found directly and in one mirror.
    """
    if floor_target:
        if mirrors != 1:
            raise InputError(f"a floor sheet goes with one mirror, not {mirrors}")
        check_sheet(floor_target, target)
        find = choose_tracker(camera, target, sequence=sequence, mirrors=1, seeds=seeds)
        return SheetTracker(camera, floor_target, find, sequence=sequence).track
    if target and isinstance(target.pattern, Corner):
        return CornerTracker(camera, corner_hint).track
    if seeds:
        return FiducialTracker(seeds).track
    assert target is not None
    if isinstance(target.pattern, Features) and not mirrors:
        from mirror_calibration.tracking.features import FeatureTracker  # slow to import

        features = FeatureTracker(camera, target, rough_pose)
        return features.track if sequence else features.detect
    if not target.points:
        raise InputError("lines and circles are only tracked directly; set mirrors to 0")
    coded = TargetTracker(camera, target, mirrors)
    return coded.track if sequence else coded.detect
