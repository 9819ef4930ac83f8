"""The running estimate behind the solver's guidance: when to renew it, and from which views."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.nodes.collected import MirrorViews
from mirror_calibration.mirror.nodes.mode import Pace
from mirror_calibration.mirror.report.progress import Progress
from mirror_calibration.mirror.resumed import views_agree
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.report.overlay import Hints
from mirror_calibration.report.summary import solved_lines

Estimate = tuple[bool | None, Progress]


class Guide:
    """`pixels` are where the target was last seen."""

    def __init__(self, taken: MirrorViews, *, hold_still: bool) -> None:
        self._taken = taken
        how = "Hold the mirror still" if hold_still else "Wave the mirror slowly, or hold it still"
        self.first_advice = f"{how}, so that the camera sees the target in it."
        self.pixels: Floats = np.zeros((0, 2))
        self._progress: Progress | None = None
        self._estimated = 0  # views
        self._pace = Pace()

    @property
    def progress(self) -> Progress | None:
        return self._progress and replace(self._progress, extent=self._taken.extent)

    @property
    def is_due(self) -> bool:
        return len(self._taken.views) > self._estimated and self._pace.is_due

    def hints(self, solved: Result | None = None) -> Hints:
        if solved and solved.transforms:
            return Hints(solved_lines(solved), self._taken.spread.outlines)
        progress = self.progress
        return progress.hints(self.pixels) if progress else Hints([self.first_advice])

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
        return agree
