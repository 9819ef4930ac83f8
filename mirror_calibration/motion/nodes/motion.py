"""Collects views and odometry while the robot drives, estimates as it goes, and solves on request."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from std_msgs.msg import Header

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.measurement.floor_coverage import FloorCoverage
from mirror_calibration.model.camera_frame import identify_frame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.motion import MotionOptions, calibrate_from_views
from mirror_calibration.motion.frames import known_height, with_tf
from mirror_calibration.motion.nodes.advice import drive_advice
from mirror_calibration.motion.nodes.collected import MotionDrive
from mirror_calibration.motion.recursive import DriveProgress
from mirror_calibration.motion.report.outcome import draw_running, views_outcome
from mirror_calibration.motion.views import check_target, usable_rows
from mirror_calibration.nodes.ros.inputs import ViewInput
from mirror_calibration.nodes.ros.odometry import OdometryInput
from mirror_calibration.nodes.ros.resumed import unless_moved
from mirror_calibration.nodes.ros.solving import Job, SolvingNode
from mirror_calibration.options import numeric_options
from mirror_calibration.report.advice import Advice
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import on_robot
from mirror_calibration.report.snippets import numbers
from mirror_calibration.sources.views import View

_ADVICE = "Keep the target in sight. Drive forwards and back, and turn both ways."


class MotionNode(SolvingNode):
    def __init__(self) -> None:
        super().__init__("motion")
        file = self.optional_path("target", "the target's YAML file; a corner by default")
        self._target = read_target(file) if file else Target(Corner())
        with naming(file):
            check_target(self._target)
        # The views were thinned by the time offset.
        self.tunable |= {*numeric_options(MotionOptions), "target_on_floor"} - {"time_offset"}
        self._options = self.options(MotionOptions)
        self.open_journal(self._target)

        self._input = ViewInput(self, self.images.watch(self._on_view), depth=100)
        self._odometry = OdometryInput(self, self._options.base_frame, lambda: self._drive)
        self.every(0.5, self._estimate)

    def tune(self) -> None:
        options = self.options(MotionOptions)
        super().tune()
        self._options = options

    def advice(self) -> Advice:
        advice = drive_advice(self._coverage, len(self._drive.views))
        return advice if self.announcer.sees_target() else advice.unseen()

    def views(self) -> list[Observations]:
        return self._drive.views

    def dropped(self) -> None:
        self._progress, self._coverage = DriveProgress(), FloorCoverage()

    def prepare(self, robot: Robot) -> Job:
        drive, target = self._drive, self._target
        views, collected = list(drive.views), drive.odometry.trajectory()
        if not drive.camera or not views or not collected:
            lacking = (
                Finding("no_robot_pose", "There is no odometry yet.")
                if views
                else Finding("too_few_views", "There are no views yet.")
            )
            raise UndeterminedError(lacking.amended(after=self.problems or _ADVICE))
        frame = identify_frame(drive.camera, self._input.labels(drive.frame_id), robot.frames())
        camera = frame.camera or drive.camera
        options = replace(self._options, camera_frame=frame.name)
        odometry, options = with_tf(collected, drive.moving, options, robot.known_frames().lookup)
        new = drive.new_views

        def solve_some(some: list[Observations]) -> Outcome:
            observations = Observations.concatenate(some)
            calibration = calibrate_from_views(camera, target, observations, odometry, options)
            return views_outcome(calibration, camera, target, observations, odometry, options)

        def solve() -> Outcome:
            outcome = solve_some(views)
            if len(new) < len(views):
                outcome = unless_moved(outcome, partial(solve_some, new) if new else None)
            return replace(outcome, result=on_robot(outcome.result, robot, frame))

        return Job(solve, frame.name, lambda: drive.solved.update(view.stamp[0] for view in views))

    def solved(self, outcome: Outcome) -> None:
        transforms = outcome.result.transforms
        self.show(outcome.drawing)
        self.problem(
            "height",
            "The height is unknown, so nothing is published: set height or target_on_floor."
            if transforms and transforms[0].unobserved
            else None,
        )

    def start_collecting(self) -> MotionDrive:
        self._drive = MotionDrive(self.journal, self._options.time_offset)
        self.dropped()
        return self._drive

    def resumed(self) -> tuple[str, str]:
        self._drive.admit_resumed()
        advice = "If the camera or the target has moved since, call ~/reset."
        return f"{len(self._drive.views)} views", advice

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values: dict[str, object] = {
            "views": len(self._drive.views),
            "odometry": len(self._drive.odometry.stamps),
            **self.common_status(),
        }
        if mount := self._progress.estimate.mount:
            values |= {"xy": numbers(mount.xyz[:2], 3), "rpy": numbers(mount.rpy, 3)}
        return self.level, " ".join(self.advice().lines(self.result)), values

    def on_transform(self, transform: Any, static: bool) -> None:
        self._odometry.on_transform(transform, static)

    def _on_view(self, view: View, _: Header) -> None:
        if not self.announcer.hear(view):
            return
        self._odometry.check(view.stamp + self._options.time_offset)
        rows = view.observations()
        with naming("the parameter target must be the tracker's"):
            rows = rows[usable_rows(self._target, rows)]
        if not len(rows):
            return
        rows.check_inside(view.camera)
        if self._drive.is_changed(view):
            self.reset("The intrinsics or the camera's frame changed")
        self._drive.follow(view)
        self._drive.add_view(rows)

    def _estimate(self) -> None:
        """Bring the running estimate up to the views that the odometry has reached."""
        drive, progress, offset = self._drive, self._progress, self._options.time_offset
        odometry = drive.odometry.trajectory(progress.until + offset) if drive.views else None
        if not odometry or not drive.camera:
            return
        stamps = np.array([view.stamp[0] for view in drive.views])
        fresh = np.flatnonzero((stamps > progress.until) & odometry.covers(stamps + offset))
        if len(fresh):
            views = [drive.views[index] for index in fresh]
            self._coverage = FloorCoverage.at(
                drive.odometry.trajectory(stamps[0] + offset), stamps, offset
            )
            progress.advance(drive.camera, self._target, views, odometry, offset)
            if (mount := progress.estimate.mount) and not (self.result and self.result.transforms):
                frame = drive.moving or self._options.base_frame
                lookup = self.listener.robot().known_frames().lookup
                height = known_height(frame, drive.frame_id, self._options, lookup)
                self.show(draw_running(frame, mount, height, drive.camera))
