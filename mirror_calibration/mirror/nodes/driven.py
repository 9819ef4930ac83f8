"""The solver on a robot that is driven before a fixed mirror. It only listens, and never drives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from std_msgs.msg import Header

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.drive import DriveCalibration, DriveOptions, calibrate_drive
from mirror_calibration.mirror.drive.options import with_tf
from mirror_calibration.mirror.drive.selection import MAX_DRIVE_VIEWS
from mirror_calibration.mirror.nodes.drive_collected import DriveViews
from mirror_calibration.mirror.nodes.mode import Pace, Setup
from mirror_calibration.mirror.report.drive import draw_drive, drive_outcome
from mirror_calibration.mirror.report.drive_progress import FIRST_ADVICE, DriveProgress
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.nodes.ros.odometry import OdometryInput
from mirror_calibration.nodes.ros.resumed import unless_moved
from mirror_calibration.nodes.ros.solving import Job, SolvingNode
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.overlay import Hints
from mirror_calibration.report.summary import solved_lines
from mirror_calibration.report.target_frame import place_target
from mirror_calibration.sources.views import View
from mirror_calibration.tracking.sheet import check_sheet

_LEAD = 5.0  # seconds of odometry kept before the first view: more than any time offset found
_NO_ODOMETRY = Finding("no_robot_pose", "There is no odometry yet.")
_NO_HEIGHT = (
    "The height is unknown, so nothing is published: set target_height, height or floor_target."
)
_WENT_BACK = (
    "The images' stamps do not advance beyond those of the last view taken, so no more are. If this "
    "is another drive, call ~/reset."
)


@dataclass(frozen=True, eq=False)
class _Solved:
    result: Result
    calibration: DriveCalibration
    observations: Observations


class Driven:
    """A `Mode`."""

    def __init__(
        self, node: SolvingNode, target: Target, options: MirrorOptions, selection: SelectionOptions
    ) -> None:
        self._node, self._target, self._selection = node, target, selection
        self._drive = node.options(DriveOptions)
        file = node.optional_path("floor_target", "the YAML file of a sheet on the floor")
        self._sheet = read_target(file) if file else None
        self._max_views = node.parameter("max_views", MAX_DRIVE_VIEWS, "a drive is thinned to it")
        self._check(options)
        self._odometry = OdometryInput(node, options.base_frame, lambda: self.taken)

    def _check(self, options: MirrorOptions) -> None:
        if options.mirrors != 1:
            raise InputError(f"a drive is before one mirror, not {options.mirrors}")
        if options.reconstruct:
            raise InputError("reconstruct cannot go with drive; record a bag for the command")
        if self._max_views < 1:
            raise InputError(f"max_views must be positive, not {self._max_views}")
        if self._sheet:
            check_sheet(self._sheet, self._target)
            if (self._drive.target_height, self._drive.height) != (None, None):
                raise InputError("give a height or floor_target, not both")

    @property
    def estimate(self) -> Result | None:
        return self._progress.calibration.result if self._progress else None

    def start_collecting(self) -> DriveViews:
        self.taken = DriveViews(
            self._node.journal, self._target, self._sheet, self._selection, self._max_views
        )
        self._progress: DriveProgress | None = None
        self._pace, self._estimated, self._finished = Pace(), (0, False), False
        return self.taken

    def resumed(self) -> tuple[str, str]:
        self.taken.admit_resumed()
        advice = "If the camera, the target or the mirror has moved since, call ~/reset."
        return f"{len(self.taken.views)} views", advice

    def begin(self) -> None:
        """There is nothing to announce."""

    def offer(self, view: View, header: Header) -> bool:
        self._odometry.check(view.stamp + self._drive.time_offset)
        self._node.problem("stamps", _WENT_BACK if view.stamp <= self.taken.latest else None)
        if not self._finished and self.taken.offer(view):
            self._node.result = None
        return False

    def on_transform(self, transform: Any, static: bool) -> None:
        self._odometry.on_transform(transform, static)

    def hints(self, solved: Result | None = None) -> Hints:
        taken = self.taken
        if solved and solved.transforms:
            return Hints(solved_lines(solved))
        if solved:
            return Hints(list(solved.reasons))
        if self._progress:
            return self._progress.hints(len(taken.views), taken.sightings if self._sheet else None)
        return Hints([_NO_ODOMETRY if taken.views and not taken.odometry.stamps else FIRST_ADVICE])

    def counts(self) -> dict[str, object]:
        taken = self.taken
        values = {"views": len(taken.views), "resumed": len(taken.resumed)}
        values["odometry"] = len(taken.odometry.stamps)
        return {**values, **({"floor sightings": taken.sightings} if self._sheet else {})}

    def estimator(
        self, camera: Camera, options: MirrorOptions
    ) -> Callable[[], DriveProgress] | None:
        taken, pace = self.taken, self._pace
        if not (taken.views and len(taken.odometry.stamps) > 1 and pace.is_due):
            return None
        # Odometry that lags behind the views is news too, once it has caught up.
        state = taken.added, taken.odometry.stamps[-1] >= taken.latest + self._drive.time_offset
        if state == self._estimated:
            return None
        robot, sample = self._node.listener.robot(), list(taken.sample)
        target = place_target(self._target, robot, options.base_frame)
        odometry, options, drive = self._with_tf(options, robot)
        stamps = np.array([view.stamp[0] for view in taken.views])
        self._estimated = state
        pace.submitted()

        def estimate() -> DriveProgress:
            pace.began()
            return DriveProgress.of(
                camera, target, sample, stamps, odometry, options, drive, self._sheet
            )

        return estimate

    def estimated(self, value: DriveProgress | Exception) -> tuple[Drawing | None, bool]:
        self._pace.ended(pause=True)
        if isinstance(value, Exception):
            raise value
        self._progress = value
        return draw_drive(value.calibration, value.camera), value.enough and not self._finished

    def finish(self) -> None:
        self._finished = True

    def check_solvable(self) -> None:
        if not self.taken.views:
            lacking = Finding("too_few_views", "There are no views yet.")
        elif len(self.taken.odometry.stamps) < 2:
            lacking = _NO_ODOMETRY
        else:
            return
        raise UndeterminedError(lacking.amended(after=self._node.problems or FIRST_ADVICE))

    def job(self, setup: Setup) -> Job:
        taken, camera, sheet = self.taken, setup.camera, self._sheet
        views, new = list(taken.views), taken.new_views
        target = place_target(self._target, setup.robot, setup.options.base_frame)
        odometry, options, drive = self._with_tf(setup.options, setup.robot)

        def solve_some(some: list[Observations]) -> _Solved:
            rows = Observations.concatenate(some)
            calibration = calibrate_drive(camera, target, rows, odometry, options, drive, sheet)
            return _Solved(calibration.result, calibration, rows)

        def solve() -> Outcome:
            solved = solve_some(views)
            if len(new) < len(views):
                solved = unless_moved(solved, (lambda: solve_some(new)) if new else None)
            done = setup.conclude(replace(solved.calibration, result=solved.result))
            return drive_outcome(
                replace(solved.calibration, result=done.result),
                camera,
                target,
                solved.observations,
                odometry,
                options,
                drive,
                sheet,
                projection=setup.projection,
            )

        stamps = [view.stamp[0] for view in views]
        return Job(solve, options.camera_frame, lambda: taken.solved.update(stamps))

    def solved(self, outcome: Outcome) -> None:
        transforms = outcome.result.transforms
        self._node.show(outcome.drawing)
        self._node.problem(
            "height", _NO_HEIGHT if transforms and transforms[0].unobserved else None
        )

    def _with_tf(
        self, options: MirrorOptions, robot: Robot
    ) -> tuple[Trajectory, MirrorOptions, DriveOptions]:
        taken, drive = self.taken, self._drive
        since = taken.views[0].stamp[0] + drive.time_offset - _LEAD
        odometry = taken.odometry.trajectory(since) or taken.odometry.trajectory()
        assert odometry is not None
        return with_tf(odometry, taken.moving, options, drive, robot.known_frames().lookup)
