"""How a live drive stands, and what to drive next."""

from dataclasses import dataclass, replace

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.mirror.drive import DriveCalibration
from mirror_calibration.mirror.drive.guidance import KEEP_WEAVING, Coverage
from mirror_calibration.report.advice import ENOUGH, Advice, precision_reached
from mirror_calibration.report.overlay import Hints

FIRST_ADVICE = "Drive to where the camera sees the target in the mirror, then weave to and from it."
_SHEET_NOT_SEEN = "The floor sheet has not been seen: back away, or move it into the camera's view."
_NO_HEIGHT = "The height is unknown: set target_height, height or floor_target."
_MORE_DRIVING_CURES = ("too_few_views", "degenerate_motion")


@dataclass(frozen=True, eq=False)
class DriveProgress:
    """The `coverage` is of the motion so far. The `calibration`, of a sample, may be seconds older.

    `sightings` are of the floor sheet, if there is one.
    """

    views: int
    sightings: int | None
    coverage: Coverage
    calibration: DriveCalibration | None

    @property
    def enough(self) -> bool:
        """Whether no motion is missing, and more would not help materially."""
        return bool(self.calibration and self.calibration.enough) and self._has_every_motion

    def advice(self, tolerance: Tolerance, outlines: list[Floats]) -> Advice:
        result = self.calibration.result if self.calibration else None
        shares = [*self.coverage.shares.values(), precision_reached(result, tolerance)]
        advice = Advice(
            self.coverage.advice,
            self.views,
            progress=sum(shares) / len(shares),
            done=shares[:-1].count(1.0),
            estimate=result,
            hints=Hints(self._remarks if self.views else [], outlines),
        )
        ready = replace(advice, instruction=ENOUGH, state="ready", service="solve")
        return ready if self.enough else advice

    @property
    def _has_every_motion(self) -> bool:
        return self.coverage.advice == KEEP_WEAVING

    @property
    def _remarks(self) -> list[str]:
        result = self.calibration.result if self.calibration else None
        if self.sightings == 0:
            return [_SHEET_NOT_SEEN]
        if result and self.sightings is None and any(t.unobserved for t in result.transforms):
            return [_NO_HEIGHT]
        if result and self._has_every_motion:
            return [str(f) for f in result.findings if f.code not in _MORE_DRIVING_CURES][:1]
        return []
