"""How a live drive stands, and what to drive next."""

from dataclasses import dataclass

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.drive import DriveCalibration, DriveOptions, calibrate_drive
from mirror_calibration.mirror.drive.guidance import KEEP_WEAVING, drive_advice
from mirror_calibration.mirror.drive.sheet import without_sheet
from mirror_calibration.mirror.report.progress import standing
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.report.overlay import Hints, outline

FIRST_ADVICE = "Drive to where the camera sees the target in the mirror, then weave to and from it."
_SHEET_NOT_SEEN = "The floor sheet has not been seen: back away, or move it into the camera's view."
_NO_HEIGHT = "The height is unknown: set target_height, height or floor_target."
_MORE_DRIVING_CURES = ("too_few_views", "degenerate_motion")
_MAX_OUTLINES = 20


@dataclass(frozen=True, eq=False)
class DriveProgress:
    """The estimate from a sample of the views, and the `advice` from the motion at all of them."""

    camera: Camera
    calibration: DriveCalibration
    advice: str
    coverage: list[Floats]

    @classmethod
    def of(
        cls,
        camera: Camera,
        target: Target,
        sample: list[Observations],
        stamps: Floats,
        odometry: Trajectory,
        options: MirrorOptions,
        drive: DriveOptions,
        sheet: Target | None,
    ) -> "DriveProgress":
        rows = Observations.concatenate(sample)
        calibration = calibrate_drive(camera, target, rows, odometry, options, drive, sheet)
        shown = [
            without_sheet(view, None)[0] for view in sample[:: 1 + len(sample) // _MAX_OUTLINES]
        ]
        return cls(
            calibration.camera or camera,
            calibration,
            drive_advice(odometry, stamps, drive.time_offset),
            [outline(view.pixel) for view in shown if len(view)],
        )

    @property
    def enough(self) -> bool:
        """Whether no motion is missing, and more would not help materially."""
        return self.calibration.enough and self.advice == KEEP_WEAVING

    def hints(self, views: int, sightings: int | None) -> Hints:
        """`sightings` are of the floor sheet, if there is one."""
        result = self.calibration.result
        lines = [standing(result, views)]
        lines.append("That is enough: call ~/solve." if self.enough else self.advice)
        if sightings == 0:
            lines.append(_SHEET_NOT_SEEN)
        elif sightings is None and any(each.unobserved for each in result.transforms):
            lines.append(_NO_HEIGHT)
        elif self.advice == KEEP_WEAVING or not result.transforms:
            doubts = [each for each in result.findings if each.code not in _MORE_DRIVING_CURES]
            lines += doubts[:1]
        return Hints(lines, self.coverage)
