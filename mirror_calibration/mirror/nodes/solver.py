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
from mirror_calibration.findings import Finding
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.checks import start_warnings
from mirror_calibration.mirror.nodes.body_features import BodyFeatures
from mirror_calibration.mirror.nodes.collected import MirrorViews
from mirror_calibration.mirror.report.outcome import body_cloud, draw_mirror, mirror_outcome
from mirror_calibration.mirror.report.progress import Progress
from mirror_calibration.mirror.resumed import MIN_CONFIRMING_VIEWS, views_agree
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.model.camera_frame import identify_frame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import CAMERA_FRAME
from mirror_calibration.nodes.ros import hints
from mirror_calibration.nodes.ros.base import LATCHED, result_status
from mirror_calibration.nodes.ros.inputs import ViewInput
from mirror_calibration.nodes.ros.messages import cloud_message
from mirror_calibration.nodes.ros.solving import Job, SolvingNode
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import NO_TARGET_POSE, lacks_pose, on_robot
from mirror_calibration.report.overlay import Hints
from mirror_calibration.report.summary import sigma_text, solved_lines
from mirror_calibration.sources.views import View

_FIRST_ADVICE = "Hold the mirror still, so that the camera sees the target in it."
_RESUMED_LEFT_OUT = (
    "The views from before the restart disagree with the new ones, and are left out: the camera or "
    "the target has moved."
)
_RESUMED_IN_DOUBT = Finding(
    "moved",
    "The new views disagree with those from before the restart, so the camera or the target may "
    "have moved. Take more views, or call ~/reset.",
)
_RESUMED_USED = "This includes views from before the restart. If anything has moved, call ~/reset."


class SolverNode(SolvingNode):
    def __init__(self) -> None:
        super().__init__("solver")
        self._target = read_target(self.path("target", "the target's YAML file"))
        options = self.options(MirrorOptions)
        self._options = replace(options, reconstruct=False)  # only a full solve has the body
        self._auto_solve = self.parameter(
            "auto_solve", False, "solve as soon as more views would not help"
        )
        self._max_views = self.parameter("max_views", 300, "no more views are taken")
        self._selection = self.options(SelectionOptions)
        self._body = BodyFeatures(self) if options.reconstruct else None
        self._numbers = [1] * (options.mirrors - 1)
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
        self._input = ViewInput(self, self._on_view, depth=50, latched=True)
        self._unplaced = [NO_TARGET_POSE] if lacks_pose(self._target) else []
        for warning in [*self._unplaced, *start_warnings(self._target, options.tolerance)]:
            self.get_logger().warning(warning)
        self.open_journal(self._target)
        self._announce_placement()
        self.every(0.25, self._guide)

    def prepare(self, robot: Robot) -> Job:
        taken, target = self._taken, self._target
        old, new, body = taken.resumed, list(taken.views), self._body
        if not taken.camera or len(old + new) < 3:
            few = f"Too few views: {len(old + new)} taken, and at least 3 are needed."
            raise UndeterminedError(
                Finding("too_few_views", f"{few} {self.problems or _FIRST_ADVICE}")
            )
        frame = identify_frame(taken.camera, self._input.labels(taken.frame_id), robot.frames())
        camera = frame.camera or taken.camera
        options = replace(self._options, camera_frame=frame.name)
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

        return Job(solve, frame.name, saved)

    def solved(self, outcome: Outcome) -> None:
        result = outcome.result
        if result.points:
            cloud, stamp = body_cloud(result, self._colours), self.get_clock().now().to_msg()
            columns = dict(zip("xyz", cloud.points.astype("<f4").T, strict=True))
            packed = cloud.colours.astype("<u4") @ np.array([2**16, 2**8, 1], "<u4")
            header = Header(frame_id=self._options.base_frame, stamp=stamp)
            self._cloud.publish(cloud_message(header, columns | {"rgb": packed.view("<f4")}))

    def start_collecting(self) -> MirrorViews:
        self._taken = MirrorViews(self.journal, self._target, self._numbers, self._selection)
        self._progress, self._finished = None, False
        if self._body:
            self._body.clear()
        return self._taken

    def resumed(self) -> tuple[str, str]:
        self._taken.resume_placement()
        return (
            f"{len(self._taken.resumed)} views",
            f"They count once {MIN_CONFIRMING_VIEWS} new views agree with them, or you call ~/solve.",
        )

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values: dict[str, object] = {"views": len(self._taken.views)}
        values |= {"resumed": len(self._taken.resumed), **self.common_status()}
        result = self.result or (self._progress and self._progress.calibration.result)
        if result:
            values |= result_status(result)
            values["sigma"] = sigma_text(result.transforms[0]) if result.transforms else "unknown"
        return self.level, " ".join(self._hints().lines), values

    def _settle_resumed(self, *, agree: bool) -> None:
        if agree:
            self.get_logger().info(f"The {len(self._taken.resumed)} resumed views now count.")
            self._taken.admit_resumed()
        else:
            self.get_logger().warning(_RESUMED_LEFT_OUT)
            self._taken.discard_resumed()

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

    def _on_view(self, view: View, header: Header) -> None:
        self._stamp = header.stamp
        if view.detection:
            self._pixels = view.detection.pixels
            if self._taken.is_changed(view):
                self.reset("The intrinsics or the camera's frame changed")
            self._taken.follow(view)
        taken = self._taken
        full = len(taken.views) >= self._max_views
        self.problem(
            "full", f"No more views are taken: max_views is {self._max_views}." if full else None
        )
        if not full and not self._finished and taken.offer(view):
            self.result = None
            if self._body:
                self._body.want(taken.views[-1])
            self.save()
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
        frame = self._input.labels(taken.frame_id).frame or CAMERA_FRAME
        options = replace(self._options, camera_frame=frame)

        def estimate() -> tuple[bool | None, Progress]:
            testable = old and len(views) >= MIN_CONFIRMING_VIEWS
            agree = views_agree(camera, target, old, views, options) if testable else None
            return agree, Progress.of(camera, target, old + views if agree else views, options)

        self._estimating = True
        self.worker.submit(estimate).add_done_callback(
            self.guarded("estimating", partial(self._estimated, views[-1]))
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
