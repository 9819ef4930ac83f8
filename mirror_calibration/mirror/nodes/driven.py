"""The solver on a robot that is driven before a fixed mirror. It only listens, and never drives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from std_msgs.msg import Header

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.drive import DriveCalibration, DriveOptions, calibrate_drive
from mirror_calibration.mirror.drive.guidance import Coverage
from mirror_calibration.mirror.drive.options import with_tf
from mirror_calibration.mirror.drive.selection import MAX_DRIVE_VIEWS
from mirror_calibration.mirror.drive.sheet import without_sheet
from mirror_calibration.mirror.nodes.drive_collected import DriveViews
from mirror_calibration.mirror.nodes.mode import Setup
from mirror_calibration.mirror.nodes.pace import Pace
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
from mirror_calibration.options import numeric_options
from mirror_calibration.report.advice import Advice
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.overlay import outline
from mirror_calibration.report.target_frame import place_target
from mirror_calibration.sources.views import View
from mirror_calibration.tracking.sheet import check_sheet

_LEAD = 5.0  # seconds of odometry kept before the first view: more than any time offset found
_MAX_OUTLINES = 20
_NO_ODOMETRY = Finding("no_robot_pose", "There is no odometry yet.")
_NO_TARGET = "No target: drive to where the robot faces the mirror."
_NO_HEIGHT = (
    "The height is unknown, so nothing is published: set target_height, height or floor_target."
)
_WENT_BACK = (
    "The images' stamps do not advance beyond those of the last view taken, so no more are. If this "
    "is another drive, call ~/reset."
)

_Estimate = tuple[DriveCalibration, Drawing | None]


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
        node.tunable |= numeric_options(DriveOptions)
        self._tolerance = options.tolerance
        file = node.optional_path("floor_target", "the YAML file of a sheet on the floor")
        self._sheet = read_target(file) if file else None
        self._max_views = node.parameter("max_views", MAX_DRIVE_VIEWS, "a drive is thinned to it")
        self._check(options)
        self._drive = self._read_drive()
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

    def _read_drive(self) -> DriveOptions:
        drive = self._node.options(DriveOptions)
        if self._sheet and (drive.target_height, drive.height) != (None, None):
            raise InputError("give a height or floor_target, not both")
        return drive

    def tune(self, selection: SelectionOptions) -> None:
        self._drive, self._selection = self._read_drive(), selection
        self.taken.tune(selection)

    def renew(self) -> None:
        self._calibration: DriveCalibration | None = None
        self._coverage, self._outlines = Coverage(), list[Floats]()
        self._advised = self._estimated = (0, False)
        self._finished = False

    def views(self) -> list[Observations]:
        return self.taken.views

    @property
    def is_streaming(self) -> bool:
        return not self._selection.hold_still

    @property
    def _progress(self) -> DriveProgress:
        sightings = self.taken.sightings if self._sheet else None
        return DriveProgress(len(self.taken.views), sightings, self._coverage, self._calibration)

    def start_collecting(self) -> DriveViews:
        self.taken = DriveViews(
            self._node.journal, self._target, self._sheet, self._selection, self._max_views
        )
        self._advising, self._estimating = Pace(), Pace()
        self.renew()
        return self.taken

    def resumed(self) -> tuple[str, str]:
        self.taken.admit_resumed()
        advice = "If the camera, the target or the mirror has moved since, call ~/reset."
        return f"{len(self.taken.views)} views", advice

    def begin(self) -> None:
        """There is nothing to announce."""

    def offer(self, view: View, header: Header) -> bool:
        self._odometry.check(view.stamp + self._drive.time_offset)
        went_back = _WENT_BACK if view.stamp <= self.taken.latest else None
        self._node.problem("stamps", went_back, "The clock went back: solve, or reset.")
        if not self._finished and self.taken.offer(view):
            self._node.result = None
        return False

    def on_transform(self, transform: Any, static: bool) -> None:
        self._odometry.on_transform(transform, static)

    def advice(self) -> Advice:
        advice = self._progress.advice(self._tolerance, self._outlines)
        return advice if self._node.announcer.sees_target() else advice.unseen(_NO_TARGET)

    def counts(self) -> dict[str, object]:
        taken = self.taken
        values = {"views": len(taken.views), "resumed": len(taken.resumed)}
        values["odometry"] = len(taken.odometry.stamps)
        return {**values, **({"floor sightings": taken.sightings} if self._sheet else {})}

    def estimator(self, camera: Camera, options: MirrorOptions) -> Callable[[], _Estimate] | None:
        """The advice is renewed here and now, so that it never waits for an estimate."""
        taken, pace, sheet = self.taken, self._estimating, self._sheet
        self._tolerance = options.tolerance
        if not taken.views or len(taken.odometry.stamps) < 2:
            return None
        # Odometry that lags behind the views is news too, once it has caught up.
        state = taken.added, taken.odometry.stamps[-1] >= taken.latest + self._drive.time_offset
        if state != self._advised and self._advising.is_due:
            self._advised = state
            self._advise()
        if state == self._estimated or not pace.is_due:
            return None
        robot, rows = self._node.listener.robot(), Observations.concatenate(taken.sample)
        target = place_target(self._target, robot, options.base_frame)
        odometry, options, drive = self._with_tf(options, robot)
        self._estimated = state
        pace.submitted()

        def estimate() -> _Estimate:
            pace.began()
            done = calibrate_drive(camera, target, rows, odometry, options, drive, sheet)
            return done, draw_drive(done, camera)

        return estimate

    def _advise(self) -> None:
        self._advising.began()
        views = self.taken.views
        stamps = np.array([view.stamp[0] for view in views])
        self._coverage = Coverage.at(self._trajectory(), stamps, self._drive.time_offset)
        shown = [without_sheet(view, None)[0] for view in views[:: 1 + len(views) // _MAX_OUTLINES]]
        self._outlines = [outline(view.pixel) for view in shown if len(view)]
        self._advising.ended(pause=True)

    def estimated(self, value: _Estimate | Exception) -> tuple[Drawing | None, bool]:
        self._estimating.ended(pause=True)
        if isinstance(value, Exception):
            raise value
        self._calibration, drawing = value
        return drawing, self._progress.enough and not self._finished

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
        lookup = robot.known_frames().lookup
        return with_tf(self._trajectory(), self.taken.moving, options, self._drive, lookup)

    def _trajectory(self) -> Trajectory:
        log = self.taken.odometry
        since = self.taken.views[0].stamp[0] + self._drive.time_offset - _LEAD
        odometry = log.trajectory(since) or log.trajectory()
        assert odometry is not None
        return odometry
