"""Takes views by itself, says where to hold the mirror next, and solves on request."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.formats.messages import detection_from_cloud, seconds
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.findings import start_warnings
from mirror_calibration.mirror.resumed import MIN_CONFIRMING_VIEWS, views_agree
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.model.camera_frame import identify_frame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME
from mirror_calibration.nodes.ros import hints
from mirror_calibration.nodes.ros.base import LATCHED, OK
from mirror_calibration.nodes.ros.body_features import BodyFeatures
from mirror_calibration.nodes.ros.inputs import CameraInput, Input
from mirror_calibration.nodes.ros.messages import cloud_message
from mirror_calibration.nodes.ros.mirror_views import MirrorViews
from mirror_calibration.nodes.ros.solving import LEVELS, Job, SolvingNode
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mirror_drawing import draw_mirror
from mirror_calibration.report.mirror_outcome import body_cloud, mirror_outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import NO_TARGET_POSE, lacks_pose, on_robot
from mirror_calibration.report.overlay import Hints
from mirror_calibration.report.progress import Progress
from mirror_calibration.report.summary import sigma_text, solved_lines

_FIRST_ADVICE = "Hold the mirror still, so that the camera sees the target in it."
_RESUMED_LEFT_OUT = (
    "The views from before the restart disagree with the new ones, and are left out: the camera or "
    "the target has moved."
)
_RESUMED_IN_DOUBT = (
    "The new views disagree with those from before the restart, so the camera or the target may "
    "have moved. Take more views, or call ~/reset."
)
_RESUMED_USED = "This includes views from before the restart. If anything has moved, call ~/reset."


class SolverNode(SolvingNode):
    def __init__(self) -> None:
        super().__init__("solver", Tolerance())
        self._target = read_target(self.path("target", "the target's YAML file"))
        self._options = MirrorOptions(
            mirrors=self.parameter("mirrors", 1, "reflections between target and camera"),
            body_radius=self.parameter(
                "body_radius", MirrorOptions.body_radius, "further points are the room"
            ),
            tolerance=self.tolerance,
            base_frame=self.parameter("base_frame", BASE_FRAME, "the frame of the target's pose"),
        )
        self._camera_frame = self.parameter("camera_frame", "", "instead of the images' frame_id")
        self._auto_solve = self.parameter(
            "auto_solve", False, "solve as soon as more views would not help"
        )
        self._most_views = self.parameter("max_views", 300, "no more views are taken")
        selection = SelectionOptions(
            still_angle=self.parameter(
                "still_angle", SelectionOptions.still_angle, "radians in the image"
            ),
            still_frames=self.parameter(
                "still_frames", SelectionOptions.still_frames, "frames to hold still"
            ),
            new_angle=self.parameter(
                "new_angle", SelectionOptions.new_angle, "radians from every view"
            ),
        )
        self._taken = MirrorViews(self._target, self._options.mirrors, selection, self.store)
        self._body = (
            BodyFeatures(self)
            if self.parameter("reconstruct", False, "also find the body")
            else None
        )
        self._colours: Mapping[str, Any] = {}
        self._progress: Progress | None = None
        self._pixels: Floats = np.zeros((0, 2))
        self._stamp = Header().stamp
        self._estimating = self._finished = False

        self._guidance = self.create_publisher(DiagnosticStatus, hints.TOPIC, LATCHED)
        self._cloud = self.create_publisher(PointCloud2, "~/body", LATCHED)
        self._placement = self.create_publisher(Header, "~/placement", LATCHED)
        inner = self._options.mirrors - 1
        self.trigger("~/next_placement", partial(self._next_placement, inner - 1))
        for mirror in range(inner - 1):
            self.trigger(f"~/next_placement_{mirror + 1}", partial(self._next_placement, mirror))
        self._info = CameraInput(self)
        Input(
            self,
            PointCloud2,
            "observations",
            self._info.when_known(self._on_observations),
            depth=50,
            latched=True,
        )
        self._unplaced = [NO_TARGET_POSE] if lacks_pose(self._target) else []
        for warning in [*self._unplaced, *start_warnings(self._target, self.tolerance)]:
            self.get_logger().warning(warning)
        self._resume()
        self._announce_placement()
        self.every(0.25, self._guide)

    def prepare(self, robot: Robot) -> Job:
        taken, target = self._taken, self._target
        old, new, body = taken.resumed, list(taken.views), self._body
        if not taken.camera or len(old + new) < 3:
            raise UndeterminedError(
                f"Too few views: {len(old + new)} taken, and at least 3 are needed. "
                + (self.problems or _FIRST_ADVICE)
            )
        labels = self._info.labels(self._camera_frame, taken.frame_id)
        frame = identify_frame(taken.camera, labels, robot.frames())
        camera, options = (
            frame.camera or taken.camera,
            replace(self._options, camera_frame=frame.name),
        )
        match = body.matcher(new) if body else lambda: (Observations.concatenate([]), {})
        views = old + new

        def solve() -> Outcome:
            notes, findings = [_RESUMED_USED] if old else [], list(self._unplaced)
            if old and new and views_agree(camera, target, old, new, options) is False:
                if len(new) >= MIN_CONFIRMING_VIEWS:
                    views[:], notes = new, [_RESUMED_LEFT_OUT]
                else:
                    findings.append(_RESUMED_IN_DOUBT)
            natural, self._colours = match()
            observations = Observations.concatenate([*views, natural])
            calibration = calibrate_mirror(
                camera, target, observations, replace(options, reconstruct=bool(body))
            )
            result = on_robot(
                calibration.result.with_notes(*notes).doubted(*findings), robot, frame
            )
            calibration = replace(calibration, result=result)
            return mirror_outcome(calibration, camera, target, observations, self._colours)

        def saved() -> None:
            if old and taken.resumed is old:
                self._settle_resumed(agree=len(views) > len(new))
            if any(view is views[-1] for view in taken.views):  # else reset meanwhile
                taken.mark_solved(views)

        return Job(solve, saved, frame.name)

    def solved(self, outcome: Outcome) -> None:
        result = outcome.result
        if result.points:
            header = Header(
                frame_id=self._options.base_frame, stamp=self.get_clock().now().to_msg()
            )
            self._cloud.publish(cloud_message(header, body_cloud(result, self._colours)))

    def reset(self) -> None:
        self._taken.restart(None, "")
        self._progress, self.result, self._finished = None, None, False
        if self._body:
            self._body.clear()
        self.store.set_aside()

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values: dict[str, object] = {"views": len(self._taken.views)}
        values |= {"resumed": len(self._taken.resumed), **self.robot_status()}
        result = self.result or (self._progress and self._progress.calibration.result)
        if result:
            values |= {"verdict": result.verdict, "reasons": " ".join(result.reasons)}
            values["sigma"] = sigma_text(result.transforms[0]) if result.transforms else "unknown"
        return (
            LEVELS[self.result.verdict] if self.result else OK,
            " ".join(self._hints().lines),
            values,
        )

    def _settle_resumed(self, *, agree: bool) -> None:
        if agree:
            self.get_logger().info(f"The {len(self._taken.resumed)} resumed views now count.")
            self._taken.admit_resumed()
        else:
            self.get_logger().warning(_RESUMED_LEFT_OUT)
            self._taken.discard_resumed()

    def _resume(self) -> None:
        try:
            if self._taken.resume(self.solved_file("observations.csv")):
                self.get_logger().warning(
                    f"Resuming with {len(self._taken.resumed)} views from "
                    f"{self.store.age_minutes('observations.csv'):.0f} minutes ago. They count once "
                    f"{MIN_CONFIRMING_VIEWS} new views agree with them, or you call ~/solve."
                )
        except InputError as error:
            self.get_logger().warning(
                f"Not resuming with the views in {self.store.folder}: {error}"
            )
            self.store.set_aside()

    def _next_placement(self, mirror: int) -> str:
        if mirror < 0:
            raise InputError("With one mirror there are no placements: every view is a new one.")
        self._taken.next_placement(mirror)
        self._announce_placement()
        if self._progress:
            self._progress = replace(self._progress, move_inner_mirror=False)
        return f"Placement {self._taken.placement}: now show 3 or more poses of the last mirror."

    def _announce_placement(self) -> None:
        self._placement.publish(Header(stamp=self._stamp, frame_id=self._taken.placement))

    def _on_observations(self, message: PointCloud2) -> None:
        detection, rectified = detection_from_cloud(message)
        self._stamp, taken = message.header.stamp, self._taken
        if detection:
            self._pixels = detection.pixels
            source = (
                self._info.camera(rectified=rectified),
                (message.header.frame_id or self._info.frame_id).lstrip("/"),
            )
            if source != (taken.camera, taken.frame_id):
                if taken.views or taken.resumed:
                    self.get_logger().warning(
                        "The intrinsics or the camera's frame changed: starting again."
                    )
                    self.reset()
                taken.restart(*source)
            taken.camera = source[0]  # equal cameras may differ in their stereo rectification
        full = len(taken.views) >= self._most_views
        self.problem(
            "full", f"No more views are taken: max_views is {self._most_views}." if full else None
        )
        if not full and not self._finished and taken.offer(detection, seconds(self._stamp)):
            self.result = None
            if self._body:
                self._body.want(taken.views[-1])
            self.guarded("saving the views", taken.save)()
            self._guide()

    def _hints(self) -> Hints:
        if self.result and self.result.transforms:
            return Hints(
                solved_lines(self.result), self._progress.coverage if self._progress else []
            )
        if not self._progress:
            return Hints([_FIRST_ADVICE])
        return self._progress.hints(
            self._pixels if len(self._pixels) else self._taken.views[-1].pixel
        )

    def _guide(self) -> None:
        """Publish the hints, and bring the estimate up to date if it is behind."""
        self._guidance.publish(hints.hints_message(self._hints()))
        taken, target = self._taken, self._target
        camera, old, views = taken.camera, taken.resumed, list(taken.views)
        estimated = len(self._progress.coverage) if self._progress else 0
        if not camera or self._estimating or len(views) <= estimated:
            return
        options = replace(
            self._options, camera_frame=self._camera_frame or taken.frame_id or CAMERA_FRAME
        )

        def estimate() -> tuple[bool | None, Progress]:
            testable = old and len(views) >= MIN_CONFIRMING_VIEWS
            agree = views_agree(camera, target, old, views, options) if testable else None
            return agree, Progress.of(camera, target, old + views if agree else views, options)

        self._estimating = True
        self.worker.submit(estimate).add_done_callback(
            lambda done: self.guarded("estimating", partial(self._estimated, views[-1]))(done)
        )

    def _estimated(self, last: Observations, done: Any) -> None:
        self._estimating, estimate = False, done.result()
        if isinstance(estimate, Exception):
            raise estimate
        if not any(view is last for view in self._taken.views):
            return  # reset meanwhile
        agree, progress = estimate
        self._progress = progress
        if self._taken.resumed and agree is not None:
            self._settle_resumed(agree=agree)
        self.get_logger().info(" ".join(progress.hints(last.pixel).lines))
        if not self.result:
            self.show(draw_mirror(progress.calibration, progress.camera, self._target))
        self.publish_diagnostics()
        if progress.enough and self._auto_solve and not self._finished:
            self._finished = True
            if self._taken.resumed:  # nothing has confirmed them, and nobody asked for them
                self._taken.discard_resumed()
            self.executor.create_task(self.solve)
