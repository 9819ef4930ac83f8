"""What differs between the solver's two ways of working: a mirror in a hand, and a drive."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from std_msgs.msg import Header

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorCalibration, MirrorOptions
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.model.observations import Observations
from mirror_calibration.nodes.ros.solving import Job
from mirror_calibration.report.advice import Advice
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.sources.collected import CollectedViews
from mirror_calibration.sources.views import View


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

    def start_collecting(self) -> CollectedViews: ...

    def resumed(self) -> tuple[str, str]:
        """As for a `SolvingNode`."""

    def begin(self) -> None:
        """Once the journal is open."""

    def offer(self, view: View, header: Header) -> bool:
        """Whether to save and advise at once, rather than at the timers."""

    def on_transform(self, transform: Any, static: bool) -> None: ...

    def advice(self) -> Advice: ...

    def views(self) -> list[Observations]:
        """As for a `SolvingNode`, as is `is_streaming`."""

    @property
    def is_streaming(self) -> bool: ...

    def tune(self, selection: SelectionOptions) -> None:
        """And read its own tunable parameters. Raises InputError before it changes anything."""

    def renew(self) -> None:
        """The running estimate no longer holds, and views are taken again if they had ended."""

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
