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
from mirror_calibration.formats.camera import projection_from_info
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.checks import start_warnings
from mirror_calibration.mirror.nodes.body_features import BodyFeatures
from mirror_calibration.mirror.nodes.collected import MirrorViews
from mirror_calibration.mirror.nodes.guide import Guide
from mirror_calibration.mirror.nodes.install import Answer, Installer
from mirror_calibration.mirror.nodes.uncalibrated import SizedViews
from mirror_calibration.mirror.report.outcome import body_cloud, draw_mirror, mirror_outcome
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
from mirror_calibration.report.summary import sigma_text
from mirror_calibration.sources.views import View

_MAX_STILL_VIEWS = 300
_MAX_FRAMES = 3000  # 100 seconds at 30 Hz, which take some seconds to solve
_QUEUE = 300  # frames: ten seconds at 30 Hz, so that a solve on the same core loses none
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
        # Only the last mirror may move, and a stream cannot tell which one does.
        still = self.parameter(
            "hold_still", options.ideal or options.mirrors > 1, "take no frames of a moving mirror"
        )
        self._selection = self.options(SelectionOptions, hold_still=still or options.ideal)
        most = _MAX_STILL_VIEWS if self._selection.hold_still else _MAX_FRAMES
        self._max_views = self.parameter("max_views", most, "no more views are taken")
        self._body = BodyFeatures(self) if options.reconstruct else None
        self._numbers = [1] * (options.mirrors - 1)
        self._colours: Mapping[str, Any] = {}
        self._stamp = Header().stamp
        self._finished = False

        self._guidance = self.create_publisher(DiagnosticStatus, hints.TOPIC, LATCHED)
        self._cloud = self.create_publisher(PointCloud2, "~/body", LATCHED)
        self._placement = self.create_publisher(Header, "~/placement", LATCHED)
        inner = self._options.mirrors - 1
        self.trigger("~/next_placement", partial(self._next_placement, inner - 1))
        for mirror in range(inner - 1):
            self.trigger(f"~/next_placement_{mirror + 1}", partial(self._next_placement, mirror))
        kind = SizedViews if options.estimate_intrinsics else ViewInput
        self._input = kind(self, self._on_view, depth=_QUEUE, latched=True)
        self._installer = Installer(self, self._input.info, options)
        self._unplaced = [NO_TARGET_POSE] if lacks_pose(self._target) else []
        for warning in [*self._unplaced, *start_warnings(self._target, options.tolerance)]:
            self.get_logger().warning(warning)
        self.open_journal(self._target)
        self._announce_placement()
        self.every(0.25, self._advise)

    def prepare(self, robot: Robot) -> Job:
        taken, target = self._taken, self._target
        old, new, body = taken.resumed, list(taken.views), self._body
        if not taken.camera or len(old + new) < 3:
            few = f"Too few views: {len(old + new)} taken, and at least 3 are needed."
            raise UndeterminedError(
                Finding("too_few_views", f"{few} {self.problems or self._guide.first_advice}")
            )
        given, rectified = self._lens(taken.camera), self._input.rectified
        frame = identify_frame(given, self._input.labels(taken.frame_id), robot.frames())
        camera, info = frame.camera or given, self._input.info.latest
        # A stereo camera keeps its P, which its partner's rectified images share.
        projection = (
            projection_from_info(info) if info and given.is_stereo and not rectified else None
        )
        options = replace(self._options, camera_frame=frame.name)
        match = body.matcher(new) if body else lambda: (Observations.concatenate([]), {})
        views, answers = old + new, []
        samples, can_confirm = (taken.resumed_sample(), taken.spread.sample()), taken.can_confirm

        def solve() -> Outcome:
            notes, findings = [_RESUMED_USED] if old else [], list(self._unplaced)
            if old and new and views_agree(camera, target, *samples, options) is False:
                if can_confirm:
                    views[:], notes = new, [_RESUMED_LEFT_OUT]
                else:
                    findings.append(_RESUMED_IN_DOUBT)
            natural, self._colours = match()
            observations = Observations.concatenate([*views, natural])
            whole = replace(options, reconstruct=bool(body))
            calibration = calibrate_mirror(camera, target, observations, whole)
            result = on_robot(
                calibration.result.with_notes(*notes).doubted(*findings), robot, frame
            )
            calibration = replace(calibration, result=result)
            answers.append(Answer(given, calibration.camera, result.verdict, rectified))
            return mirror_outcome(
                calibration,
                camera,
                target,
                observations,
                self._colours,
                whole,
                projection=projection,
            )

        def saved() -> None:
            self._installer.answer = answers[0]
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
        self._taken = MirrorViews(
            self.journal, self._target, self._numbers, self._selection, self._max_views
        )
        self._guide = Guide(self._taken, hold_still=self._selection.hold_still)
        self._finished = False
        if self._body:
            self._body.clear()
        return self._taken

    def resumed(self) -> tuple[str, str]:
        self._taken.resume()
        new = f"{MIN_CONFIRMING_VIEWS} new views"
        if not self._selection.hold_still:
            new += ", or a few seconds of waving,"
        return (
            f"{len(self._taken.resumed)} views",
            f"They count once {new} agree with them, or you call ~/solve.",
        )

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values: dict[str, object] = {"views": len(self._taken.views)}
        values |= {"resumed": len(self._taken.resumed), **self.common_status()}
        progress = self._guide.progress
        result = self.result or (progress and progress.calibration.result)
        if result:
            values |= result_status(result)
            values["sigma"] = sigma_text(result.transforms[0]) if result.transforms else "unknown"
        return self.level, " ".join(self._guide.hints(self.result).lines), values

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
        return f"Placement {self._taken.placement}: now show 3 or more poses of the last mirror."

    def _announce_placement(self) -> None:
        self._placement.publish(Header(stamp=self._stamp, frame_id=self._taken.placement))

    def _on_view(self, view: View, header: Header) -> None:
        self._stamp = header.stamp
        if view.detection:
            if self._taken.is_changed(view):
                self.reset("The intrinsics or the camera's frame changed")
            self._taken.follow(view)
            self._guide.pixels = view.detection.pixels
        taken, independent = self._taken, self._taken.spread.independent
        full = f"No more views are taken: max_views is {self._max_views}."
        self.problem("full", full if taken.is_full else None)
        if taken.is_full or self._finished or not taken.offer(view):
            return
        self.result = None
        if self._body and self._selection.hold_still:
            self._body.want(taken.views[-1])
        elif self._body:
            self._body.want_only(taken.spread.poses)
        if taken.spread.independent > independent:  # a video's other frames wait for the timers
            self.save()
            self._advise()

    def _advise(self) -> None:
        """Publish the hints, and bring the estimate up to date if it is due."""
        self._guidance.publish(hints.hints_message(self._guide.hints(self.result)))
        taken, guide = self._taken, self._guide
        if taken.camera and guide.is_due:
            frame = self._input.labels(taken.frame_id).frame or CAMERA_FRAME
            options = replace(self._options, camera_frame=frame)
            job = guide.estimator(self._lens(taken.camera), self._target, options)
            self.worker.submit(job).add_done_callback(
                self.guarded("estimating", partial(self._estimated, guide))
            )

    def _estimated(self, guide: Guide, done: Any) -> None:
        if guide is not self._guide:
            return  # reset meanwhile
        agree, taken = guide.finish(done.result()), self._taken
        if taken.resumed and agree is not None:
            self._settle_resumed(agree=agree)
        progress = guide.progress
        assert progress is not None
        self.get_logger().info(" ".join(guide.hints().lines))
        if not self.result:
            self.show(draw_mirror(progress.calibration, progress.camera, self._target))
        self.publish_diagnostics()
        # An estimate from part of a video may never be enough, while all of it is.
        over = taken.is_full and progress.extent.is_video
        if self._auto_solve and (progress.enough or over) and not self._finished:
            self._finished = True
            if taken.resumed:  # nothing has confirmed them, and nobody asked for them
                taken.discard_resumed()
            self.executor.create_task(self.solve)

    def _lens(self, camera: Camera) -> Camera:
        return self._input.with_model(camera) if isinstance(self._input, SizedViews) else camera
