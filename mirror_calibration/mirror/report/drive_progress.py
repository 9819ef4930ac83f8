"""How a live drive stands, and what to drive next."""

from dataclasses import dataclass

from mirror_calibration.mirror.drive import DriveCalibration
from mirror_calibration.mirror.drive.guidance import KEEP_WEAVING
from mirror_calibration.mirror.report.progress import standing
from mirror_calibration.report.summary import count_of_views

FIRST_ADVICE = "Drive to where the camera sees the target in the mirror, then weave to and from it."
_SHEET_NOT_SEEN = "The floor sheet has not been seen: back away, or move it into the camera's view."
_NO_HEIGHT = "The height is unknown: set target_height, height or floor_target."
_MORE_DRIVING_CURES = ("too_few_views", "degenerate_motion")


@dataclass(frozen=True, eq=False)
class DriveProgress:
    """The `advice` is from the motion so far. The `calibration`, of a sample, may be seconds older.

    `sightings` are of the floor sheet, if there is one.
    """

    views: int
    sightings: int | None
    advice: str
    calibration: DriveCalibration | None

    @property
    def enough(self) -> bool:
        """Whether no motion is missing, and more would not help materially."""
        return bool(self.calibration and self.calibration.enough) and self.advice == KEEP_WEAVING

    @property
    def lines(self) -> list[str]:
        if not self.views:
            return [FIRST_ADVICE]
        result = self.calibration.result if self.calibration else None
        lines = [standing(result, self.views) if result else f"{count_of_views(self.views)}."]
        lines.append("That is enough: call ~/solve." if self.enough else self.advice)
        if self.sightings == 0:
            lines.append(_SHEET_NOT_SEEN)
        elif result and self.sightings is None and any(t.unobserved for t in result.transforms):
            lines.append(_NO_HEIGHT)
        elif result and self.advice == KEEP_WEAVING:
            lines += [each for each in result.findings if each.code not in _MORE_DRIVING_CURES][:1]
        return lines
