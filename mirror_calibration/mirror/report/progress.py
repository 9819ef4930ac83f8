"""How a live mirror calibration stands, and what to do next."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorCalibration, MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.coach import Aim
from mirror_calibration.mirror.guidance import Goal, next_goal
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.report.advice import precision_reached
from mirror_calibration.report.on_robot import lacks_pose
from mirror_calibration.report.overlay import outline

VIEWS_PER_PLACEMENT = 4
# Frames share their errors, so a video's first seconds look better than they are.
_MIN_SECONDS_WAVED = 10
_MIN_VIEWS_FOR_DOUBTS = 8  # with fewer, the reasons only say that more are needed


@dataclass(frozen=True, eq=False)
class Extent:
    """How much has been taken. A video's frames are `independent` at one a second.

    `coverage` has outlines of views in the image. `placed` says that the inner mirrors' placement
    has its views, and `full` that no more are taken.
    """

    views: int
    independent: int
    coverage: list[Floats]
    placed: bool = False
    full: bool = False

    @property
    def is_video(self) -> bool:
        return self.views > self.independent

    @property
    def is_brief(self) -> bool:
        return self.is_video and self.independent <= _MIN_SECONDS_WAVED and not self.full


@dataclass(frozen=True, eq=False)
class Progress:
    """The estimate from the views so far, or from a sample of them.

    `remedy` says what would help, once views are no longer the largest part of the error. `aim`
    needs an estimate. `precision` is from 0 to 1, the tolerance over the worst sigma.
    """

    camera: Camera
    calibration: MirrorCalibration
    goal: Goal
    extent: Extent
    remedy: str
    aim: Aim | None
    precision: float

    @classmethod
    def of(
        cls,
        camera: Camera,
        target: Target,
        views: list[Observations],
        options: MirrorOptions,
        extent: Extent | None = None,
    ) -> "Progress":
        """Without an `extent`, the views are all that there are, and the mirror rested for each."""
        calibration = calibrate_mirror(camera, target, Observations.concatenate(views), options)
        camera = calibration.camera or camera
        here = [view for view in views if view.placement[0] == views[-1].placement[0]]
        goal = next_goal(
            camera, target, Observations.concatenate(here), calibration, options.tolerance
        )
        if not extent:
            placed = options.mirrors > 1 and len(here) >= VIEWS_PER_PLACEMENT
            extent = Extent(len(views), len(views), [outline(v.pixel) for v in views], placed)
        aim, result = None, calibration.result
        if result.transforms:
            up = result.transforms[0].pose.rotation[2]
            aim = Aim(camera, goal, np.array([0.0, -1.0, 0.0]) if lacks_pose(target) else up)
        remedy, precision = (
            _remedy(calibration, options.tolerance),
            precision_reached(result, options.tolerance),
        )
        return cls(camera, calibration, goal, extent, remedy, aim, precision)

    @property
    def enough(self) -> bool:
        """Whether more views would not help materially. The verdict may still be `weak`."""
        return self.calibration.enough and not self.extent.is_brief

    @property
    def share(self) -> float:
        """From 0 to 1, of the way to `enough`."""
        needed = _MIN_SECONDS_WAVED if self.extent.is_video else _MIN_VIEWS_FOR_DOUBTS
        return min(self.extent.independent / needed, 1.0) * (1 + self.precision) / 2

    @property
    def remarks(self) -> list[str]:
        settled = self.enough or self.extent.independent >= _MIN_VIEWS_FOR_DOUBTS
        doubts = list(self.calibration.result.reasons[:1]) if settled else []
        return [*([self.remedy] if self.remedy not in "".join(doubts) else []), *doubts]


def _remedy(calibration: MirrorCalibration, tolerance: Tolerance) -> str:
    shares = {
        source: max(sigma["position"] / tolerance.position, sigma["rotation"] / tolerance.rotation)
        for source, sigma in calibration.result.details.get("budget", {}).items()
    }
    return calibration.advice if shares and shares["views"] < max(shares.values()) else ""
