"""How a live mirror calibration stands, and what to do next."""

from dataclasses import dataclass

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorCalibration, MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.guidance import Goal, instruction, next_goal
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.report.overlay import Hints, outline
from mirror_calibration.report.summary import count_of_views, sigma_text

_VIEWS_PER_PLACEMENT = 4


@dataclass(frozen=True, eq=False)
class Progress:
    """The estimate from the views so far. `coverage` has each view's outline in the image."""

    camera: Camera
    calibration: MirrorCalibration
    goal: Goal
    coverage: list[Floats]
    move_inner_mirror: bool

    @classmethod
    def of(
        cls, camera: Camera, target: Target, views: list[Observations], options: MirrorOptions
    ) -> "Progress":
        calibration = calibrate_mirror(camera, target, Observations.concatenate(views), options)
        here = [view for view in views if view.placement[0] == views[-1].placement[0]]
        goal = next_goal(
            camera, target, Observations.concatenate(here), calibration, options.tolerance
        )
        enough_here = options.mirrors > 1 and len(here) >= _VIEWS_PER_PLACEMENT
        return cls(camera, calibration, goal, [outline(view.pixel) for view in views], enough_here)

    @property
    def enough(self) -> bool:
        """Whether more views would not help materially. The verdict may still be `weak`."""
        return self.calibration.enough

    @property
    def standing(self) -> str:
        result = self.calibration.result
        state = (
            f"{result.verdict}, +- {sigma_text(result.transforms[0])}"
            if result.transforms
            else "no estimate yet"
        )
        return f"{count_of_views(len(self.coverage))}: {state}."

    def advice(self, pixels: Floats) -> str:
        """For someone whose mirror now shows the target at `pixels`."""
        if self.enough:
            return "That is enough: call ~/solve."
        if self.move_inner_mirror:
            return "Tilt an inner mirror a new way, then call ~/next_placement."
        return instruction(self.camera, pixels, self.goal.pixels)

    def hints(self, pixels: Floats) -> Hints:
        result = self.calibration.result
        # With few views, the reasons only say that more are needed.
        doubts = result.reasons[:1] if self.enough or len(self.coverage) >= 8 else []
        lines = [self.standing, self.advice(pixels), *doubts]
        if self.enough or self.move_inner_mirror:
            return Hints(lines, self.coverage)
        return Hints(lines, self.coverage, outline(self.goal.pixels))
