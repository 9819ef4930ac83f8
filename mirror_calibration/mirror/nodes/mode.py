"""What differs between the solver's two ways of working: a mirror in a hand, and a drive."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from std_msgs.msg import Header

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorCalibration, MirrorOptions
from mirror_calibration.model.result import Result
from mirror_calibration.nodes.ros.solving import Job
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.overlay import Hints
from mirror_calibration.sources.collected import CollectedViews
from mirror_calibration.sources.views import View

# Of a video, estimates take a quarter of the time at most, and leave the core to the tracker.
_PAUSE_PER_SECOND_WORKED = 3.0
_MIN_PAUSE_SECONDS = 1.0  # nobody reads advice faster


@dataclass(frozen=True, eq=False)
class Setup:
    """What a solve is of. `projection` is a stereo camera's P.

    The answer goes through `conclude`, which checks it against the robot and remembers its camera.
    """

    camera: Camera
    options: MirrorOptions
    projection: Floats | None
    robot: Robot
    conclude: Callable[[MirrorCalibration], MirrorCalibration]


class Mode(Protocol):
    @property
    def taken(self) -> CollectedViews: ...

    @property
    def estimate(self) -> Result | None:
        """The running one."""

    def start_collecting(self) -> CollectedViews: ...

    def resumed(self) -> tuple[str, str]:
        """As for a `SolvingNode`."""

    def begin(self) -> None:
        """Once the journal is open."""

    def offer(self, view: View, header: Header) -> bool:
        """Whether to save and advise at once, rather than at the timers."""

    def on_transform(self, transform: Any, static: bool) -> None: ...

    def hints(self, solved: Result | None = None) -> Hints: ...

    def counts(self) -> dict[str, object]:
        """For /diagnostics."""

    def estimator(self, camera: Camera, options: MirrorOptions) -> Callable[[], Any] | None:
        """A job for the worker, if one is due. None is until its value has gone to `estimated`."""

    def estimated(self, value: Any) -> tuple[Drawing | None, bool]:
        """The estimate's picture, and whether to `finish`: more views would not help."""

    def finish(self) -> None:
        """Take no more views, before a solve that nobody asked for."""

    def check_solvable(self) -> None:
        """Raises UndeterminedError, with what to do, if there is nothing to solve."""

    def job(self, setup: Setup) -> Job: ...

    def solved(self, outcome: Outcome) -> None: ...


class Pace:
    """When the running estimate may next be renewed."""

    def __init__(self) -> None:
        self._began_at = self._next_at = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next_at

    def submitted(self) -> None:
        self._next_at = np.inf

    def began(self) -> None:
        self._began_at = time.monotonic()

    def ended(self, *, pause: bool) -> None:
        self._next_at = now = time.monotonic()
        if pause:
            worked = now - self._began_at
            self._next_at += max(_MIN_PAUSE_SECONDS, _PAUSE_PER_SECOND_WORKED * worked)
