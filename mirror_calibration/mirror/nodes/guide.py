"""A hand-held mirror's guidance, and the running estimate behind it."""

from collections.abc import Callable
from dataclasses import replace

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.coach import Coach
from mirror_calibration.mirror.nodes.collected import MirrorViews
from mirror_calibration.mirror.nodes.pace import Pace
from mirror_calibration.mirror.report.progress import Progress
from mirror_calibration.mirror.resumed import views_agree
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.report.advice import ENOUGH, Advice
from mirror_calibration.report.overlay import Hints, outline

Estimate = tuple[bool | None, Progress]
_PLACED = "Tilt an inner mirror a new way, then call next_placement."


class Guide:
    def __init__(self, taken: MirrorViews, target: Target, *, hold_still: bool) -> None:
        self._taken, self._coach = taken, Coach(target.points, hold_still=hold_still)
        how = "Hold the mirror still" if hold_still else "Wave the mirror slowly, or hold it still"
        self.first_advice = f"{how}, so that the camera sees the target in it."
        self._progress: Progress | None = None
        self._estimated = 0  # views
        self._pace = Pace()

    @property
    def progress(self) -> Progress | None:
        progress = self._progress if self._taken.views else None
        return progress and replace(progress, extent=self._taken.extent)

    @property
    def is_due(self) -> bool:
        return len(self._taken.views) > self._estimated and self._pace.is_due

    def see(self, frame: Observations, now: float) -> None:
        """Every frame, once it has been offered to the views."""
        self._coach.see(frame, now, resting=self._taken.is_resting)

    def renew(self) -> None:
        """The estimate no longer holds, though no view was added."""
        self._estimated, self._progress = 0, None

    def advice(self) -> Advice:
        coach, progress, extent = self._coach, self.progress, self._taken.extent
        remarks = progress.remarks if progress else [self.first_advice]
        advice = Advice(
            coach.instruction,
            extent.views,
            "waiting" if coach.is_lost else "collecting",
            progress.share if progress else 0.0,
            coach.done,
            progress.calibration.result if progress else None,
            hints=Hints(remarks, extent.coverage),
        )
        if extent.full or (progress and progress.enough):
            return replace(advice, instruction=ENOUGH, state="ready", service="solve")
        if extent.placed:
            return replace(advice, instruction=_PLACED, service="next_placement")
        if (goal := coach.goal_pixels) is None:
            return advice
        return replace(advice, hints=Hints(remarks, extent.coverage, outline(goal)))

    def estimator(
        self, camera: Camera, target: Target, options: MirrorOptions
    ) -> Callable[[], Estimate]:
        """A job for the worker. No other is due until its value has been given to `finish`."""
        taken = self._taken
        new, extent = taken.spread.sample(), taken.extent
        old = taken.resumed_sample() if taken.can_confirm else []
        self._estimated = len(taken.views)
        self._pace.submitted()

        def estimate() -> Estimate:
            self._pace.began()
            agree = views_agree(camera, target, old, new, options) if old else None
            return agree, Progress.of(camera, target, old + new if agree else new, options, extent)

        return estimate

    def finish(self, estimate: Estimate | Exception) -> bool | None:
        """Returns whether the resumed views agree with the new ones, if that is decided."""
        self._pace.ended(pause=self._taken.extent.is_video)
        if isinstance(estimate, Exception):
            raise estimate
        agree, self._progress = estimate
        self._coach.aim = self._progress.aim or self._coach.aim
        return agree
