"""Collects views and odometry while the robot drives, estimates as it goes, and solves on request."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.formats.messages import (
    detection_from_cloud,
    planar_covariance,
    pose_from_message,
    seconds,
)
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.camera_frame import identify_frame
from mirror_calibration.model.observations import Observations, image_name
from mirror_calibration.model.result import BASE_FRAME
from mirror_calibration.model.target import Corner, Target
from mirror_calibration.model.transform_tree import TransformUnavailableError
from mirror_calibration.motion import MotionOptions, calibrate_from_views
from mirror_calibration.motion.collection import keep_view
from mirror_calibration.motion.frames import ODOMETRY_FRAME, with_tf
from mirror_calibration.motion.options import TOLERANCE
from mirror_calibration.motion.progress import Progress
from mirror_calibration.motion.sightings import check_target, usable_rows
from mirror_calibration.nodes.ros import hints
from mirror_calibration.nodes.ros.base import LATCHED, OK
from mirror_calibration.nodes.ros.inputs import CameraInput, Input
from mirror_calibration.nodes.ros.motion_drive import MotionDrive
from mirror_calibration.nodes.ros.resumed import unless_moved
from mirror_calibration.nodes.ros.solving import LEVELS, Job, SolvingNode
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.motion_drawing import mount_shapes
from mirror_calibration.report.motion_outcome import views_outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import on_robot
from mirror_calibration.report.overlay import Hints
from mirror_calibration.report.snippets import numbers
from mirror_calibration.report.summary import solved_lines

_ADVICE = "Keep the target in sight. Drive forwards and back, and turn both ways."
_CLOCKS_APART = 10.0  # seconds
_SAVING_SHARE = 0.1  # of the time, at most


class MotionNode(SolvingNode):
    def __init__(self) -> None:
        super().__init__("motion", TOLERANCE)
        file = self.optional_path("target", "the target's YAML file; a corner by default")
        self._target = read_target(file) if file else Target(Corner())
        with naming(file):
            check_target(self._target)
        self._options = MotionOptions(
            height=self._length("height", "the camera's z in the base frame; tf's by default"),
            height_sigma=self.parameter("height_sigma", MotionOptions.height_sigma, "metres"),
            target_on_floor=self.parameter("target_on_floor", False, "which gives the height"),
            base_height=self._length("base_height", "of the base frame above the floor"),
            time_offset=self.parameter("time_offset", 0.0, "added to the camera's stamps"),
            tolerance=self.tolerance,
            base_frame=self.parameter("base_frame", BASE_FRAME, "the result's parent"),
        )
        self._camera_frame = self.parameter("camera_frame", "", "instead of the images' frame_id")
        self._odom_frame = self.parameter("odom_frame", ODOMETRY_FRAME, "in tf, without a topic")
        self._drive, self._progress = self._resumed(), Progress()
        self._odometry_stamp: float | None = None
        self._from_topic = False
        self._unstored = False
        self._next_save = 0.0

        self._guidance = self.create_publisher(DiagnosticStatus, hints.TOPIC, LATCHED)
        self._info = CameraInput(self)
        on_view = self._info.when_known(self._on_observations)
        Input(self, PointCloud2, "observations", on_view, depth=100)
        self._odom = Input(self, Odometry, "odom", self._on_odometry, depth=1000, patient=True)
        self.every(0.5, self._estimate)
        self.every(1.0, self._save)

    def prepare(self, robot: Robot) -> Job:
        drive, target = self._drive, self._target
        views, collected = list(drive.views), drive.odometry.trajectory()
        if not drive.camera or not views or not collected:
            lacking = "odometry" if views else "views"
            raise UndeterminedError(f"There are no {lacking} yet. {self.problems or _ADVICE}")
        labels = self._info.labels(self._camera_frame, drive.frame_id)
        frame = identify_frame(drive.camera, labels, robot.frames())
        camera, options = (
            frame.camera or drive.camera,
            replace(self._options, camera_frame=frame.name),
        )
        odometry, options = with_tf(collected, drive.moving, options, robot.known_frames().lookup)
        new = [view for view in views if view.stamp[0] not in drive.resumed]

        def solve_some(some: list[Observations]) -> Outcome:
            observations = Observations.concatenate(some)
            calibration = calibrate_from_views(camera, target, observations, odometry, options)
            return views_outcome(calibration, camera, target, observations, odometry, options)

        def solve() -> Outcome:
            outcome = solve_some(views)
            if len(new) < len(views):
                outcome = unless_moved(outcome, partial(solve_some, new) if new else None)
            return replace(outcome, result=on_robot(outcome.result, robot, frame))

        def saved() -> None:
            if drive is self._drive:  # else reset meanwhile
                if drive.resumed - drive.solved:  # the answer may have left them out
                    self.store.set_aside()
                drive.solved |= {view.stamp[0] for view in views}
                drive.saver(self.store)()

        return Job(solve, saved, frame.name)

    def solved(self, outcome: Outcome) -> None:
        transforms = outcome.result.transforms
        self.show(outcome.drawing)
        self.problem(
            "height",
            "The height is unknown, so nothing is published: set height or target_on_floor."
            if transforms and transforms[0].unobserved
            else None,
        )

    def reset(self) -> None:
        self._drive, self._progress, self.result = MotionDrive(self._target), Progress(), None
        self._unstored = False
        self._in_background("setting the drive aside", self.store.set_aside)

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values: dict[str, object] = {
            "views": len(self._drive.views),
            "odometry": len(self._drive.odometry.stamps),
            **self.robot_status(),
        }
        if mount := self._progress.estimate.mount:
            values |= {"xy": numbers(mount.xyz[:2], 3), "rpy": numbers(mount.rpy, 3)}
        if self.result:
            values |= {"verdict": self.result.verdict, "reasons": " ".join(self.result.reasons)}
        return LEVELS[self.result.verdict] if self.result else OK, " ".join(self._lines()), values

    def close(self) -> bool:
        idle = super().close()
        if idle:
            self.guarded("saving the drive", self._drive.saver(self.store))()
        return idle

    def _length(self, name: str, description: str) -> float | None:
        value = self.numbers(name, 1, description)
        return None if value is None else float(value[0])

    def _resumed(self) -> MotionDrive:
        try:
            drive = MotionDrive.from_disk(
                self._target, self.store, self.solved_file("observations.csv")
            )
        except InputError as error:
            self.get_logger().warning(f"Not resuming the drive in {self.store.folder}: {error}")
            self.store.set_aside()
            return MotionDrive(self._target)
        if drive.views:
            self.get_logger().warning(
                f"Resuming with {len(drive.views)} views from "
                f"{self.store.age_minutes('observations.csv'):.0f} minutes ago. If the camera or "
                "the target has moved since, call ~/reset."
            )
        return drive

    def _start_again(self, cause: str) -> None:
        self.get_logger().warning(f"{cause}: starting again.")
        self.reset()

    def on_transform(self, transform: Any, static: bool) -> None:
        """Odometry is read at the stamps at which tf has it, and later at each image's."""
        header, base = transform.header, self._options.base_frame
        if header.frame_id.lstrip("/") != self._odom_frame or static or self._from_topic:
            return
        if not self.count_publishers(self._odom.topic):
            with suppress(TransformUnavailableError):
                pose = self.listener.others.lookup(self._odom_frame, base, header.stamp)
                self._add_odometry(seconds(header.stamp), pose, np.zeros((3, 3)), base)

    def _on_odometry(self, message: Odometry) -> None:
        self._from_topic = True
        self._add_odometry(
            seconds(message.header.stamp),
            pose_from_message(message.pose.pose),
            planar_covariance(message.pose.covariance),
            message.child_frame_id.lstrip("/"),
        )

    def _add_odometry(self, stamp: float, pose: Pose, covariance: Floats, moving: str) -> None:
        if self._drive.odometry.contradicts(stamp, pose):
            self._start_again("The clock went back, and the odometry is of another drive")
        elif self._drive.odometry.stamps and moving != self._drive.moving:
            self._start_again(f"The odometry now follows {moving!r}")
        self._odometry_stamp, self._drive.moving = stamp, moving
        self._drive.odometry.add(stamp, pose, covariance)

    def _on_observations(self, message: PointCloud2) -> None:
        detection, rectified = detection_from_cloud(message)
        stamp = seconds(message.header.stamp)
        self.problem("odometry", self._odometry_problem(stamp))
        rows = Observations.of_image(
            image_name(stamp), detection.features, detection.pixels, stamp=stamp
        )
        with naming("the parameter target must be the tracker's"):
            rows = rows[usable_rows(self._target, rows)]
        if not len(rows):
            return
        camera = self._info.camera(rectified=rectified)
        frame_id = (message.header.frame_id or self._info.frame_id).lstrip("/")
        rows.check_inside(camera)
        if self._drive.views and (camera, frame_id) != (self._drive.camera, self._drive.frame_id):
            self._start_again("The intrinsics or the camera's frame changed")
        drive = self._drive
        drive.camera, drive.frame_id = camera, frame_id
        if keep_view(drive.views, rows, drive.odometry.trajectory, self._options.time_offset):
            self._unstored = True

    def _odometry_problem(self, stamp: float) -> str | None:
        if self._odometry_stamp is None:
            return (
                f"No odometry: nothing has arrived on {self._odom.topic}, and tf does not move "
                f"{self._options.base_frame} in {self._odom_frame}."
            )
        if abs(stamp + self._options.time_offset - self._odometry_stamp) > _CLOCKS_APART:
            return (
                f"The images' stamps are over {_CLOCKS_APART:g} s from the odometry's. It has "
                "stopped, or they are on different clocks: give every node the same use_sim_time."
            )
        return None

    def _lines(self) -> list[str]:
        if self.result and self.result.transforms:
            return solved_lines(self.result)
        if self.result:
            return list(self.result.reasons)
        swing = np.degrees(self._progress.swing)
        return [f"{len(self._drive.views)} views, over {swing:.0f} degrees of heading.", _ADVICE]

    def _estimate(self) -> None:
        """Bring the running estimate up to the views that the odometry has reached."""
        drive, progress, offset = self._drive, self._progress, self._options.time_offset
        self._guidance.publish(hints.hints_message(Hints(self._lines())))
        odometry = drive.odometry.trajectory(progress.until + offset) if drive.views else None
        if not odometry or not drive.camera:
            return
        stamps = np.array([view.stamp[0] for view in drive.views])
        fresh = np.flatnonzero((stamps > progress.until) & odometry.covers(stamps + offset))
        if len(fresh):
            views = [drive.views[index] for index in fresh]
            progress.advance(drive.camera, self._target, views, odometry, offset)
            if (mount := progress.estimate.mount) and not (self.result and self.result.transforms):
                frame = drive.moving or self._options.base_frame
                self.show(Drawing(frame, mount_shapes(mount, drive.camera)))

    def _save(self) -> None:
        began, drive = time.monotonic(), self._drive
        if not self._unstored or began < self._next_save or self.worker.pending:
            return
        # If the odometry has not caught up with the views, they are saved again when it has.
        self._unstored = (drive.odometry.stamps or [-np.inf])[-1] < drive.views[-1].stamp[0]
        save = drive.saver(self.store)

        def job() -> None:
            save()
            self._next_save = began + (time.monotonic() - began) / _SAVING_SHARE

        self._in_background("saving the drive", job)

    def _in_background(self, what: str, job: Callable[[], None]) -> None:
        def done(future: Any) -> None:
            self.problem(what, f"{what}: {future.result()}" if future.result() else None)

        self.worker.submit(job).add_done_callback(done)
