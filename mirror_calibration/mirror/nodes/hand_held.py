"""The solver with a mirror in a hand, and a target whose pose was measured."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.shutter import MAX_FRAME_GAP
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.checks import start_warnings
from mirror_calibration.mirror.nodes.body_features import BodyFeatures
from mirror_calibration.mirror.nodes.collected import MirrorViews
from mirror_calibration.mirror.nodes.guide import Estimate, Guide
from mirror_calibration.mirror.nodes.mode import Setup
from mirror_calibration.mirror.report.outcome import body_cloud, draw_mirror, mirror_outcome
from mirror_calibration.mirror.resumed import MIN_CONFIRMING_VIEWS, views_agree
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.nodes.ros.base import LATCHED
from mirror_calibration.nodes.ros.messages import cloud_message
from mirror_calibration.nodes.ros.solving import Job, SolvingNode
from mirror_calibration.nodes.ros.target import follow_frame
from mirror_calibration.report.advice import Advice
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.on_robot import NO_TARGET_POSE, lacks_pose
from mirror_calibration.report.target_frame import place_target
from mirror_calibration.sources.views import View

_MAX_STILL_VIEWS = 300
_MAX_FRAMES = 3000  # 100 seconds at 30 Hz, which take some seconds to solve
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


class HandHeld:
    """A `Mode`."""

    def __init__(
        self, node: SolvingNode, target: Target, options: MirrorOptions, selection: SelectionOptions
    ) -> None:
        self._node, self._target, self._options, self._selection = node, target, options, selection
        node.tunable.add("max_views")
        self._max_views = self._read_max_views()
        self._body = BodyFeatures(node) if options.reconstruct else None
        self._numbers = [1] * (options.mirrors - 1)
        self._colours: Mapping[str, Any] = {}
        self._stamp = Header().stamp

        self._cloud = node.create_publisher(PointCloud2, "~/body", LATCHED)
        self._placement = node.create_publisher(Header, "~/placement", LATCHED)
        inner = options.mirrors - 1
        node.trigger("~/next_placement", partial(self._next_placement, inner - 1))
        for mirror in range(inner - 1):
            node.trigger(f"~/next_placement_{mirror + 1}", partial(self._next_placement, mirror))
        self._unplaced = [NO_TARGET_POSE] if lacks_pose(target) else []
        for warning in [*self._unplaced, *start_warnings(target, options.tolerance)]:
            node.get_logger().warning(warning)

    def _read_max_views(self) -> int:
        most = _MAX_STILL_VIEWS if self._selection.hold_still else _MAX_FRAMES
        if (given := self._node.parameter("max_views", most, "no more views are taken")) < 1:
            raise InputError(f"max_views must be positive, not {given}")
        return given

    def tune(self, selection: SelectionOptions) -> None:
        self._max_views, self._selection = self._read_max_views(), selection
        self.taken.tune(selection, self._max_views)

    def renew(self) -> None:
        self._guide.renew()
        self._finished = False

    def views(self) -> list[Observations]:
        return self.taken.resumed + self.taken.views

    @property
    def is_streaming(self) -> bool:
        gaps = np.diff([view.stamp[0] for view in self.views()[-2:]])
        return not self._selection.hold_still and bool((np.abs(gaps) <= MAX_FRAME_GAP).any())

    def start_collecting(self) -> MirrorViews:
        self.taken = MirrorViews(
            self._node.journal, self._target, self._numbers, self._selection, self._max_views
        )
        self._guide = Guide(self.taken, self._target, hold_still=self._selection.hold_still)
        self._finished = False
        if self._body:
            self._body.clear()
        return self.taken

    def resumed(self) -> tuple[str, str]:
        self.taken.resume()
        new = f"{MIN_CONFIRMING_VIEWS} new views"
        if not self._selection.hold_still:
            new += ", or a few seconds of waving,"
        return (
            f"{len(self.taken.resumed)} views",
            f"They count once {new} agree with them. To use them now, call ~/solve.",
        )

    def begin(self) -> None:
        self._announce_placement()

    def offer(self, view: View, header: Header) -> bool:
        self._stamp = header.stamp
        taken, independent = self.taken, self.taken.spread.independent
        full = f"No more views are taken: max_views is {self._max_views}."
        self._node.problem("full", full if taken.is_full else None)
        is_taken = not (taken.is_full or self._finished) and taken.offer(view)
        if not self._finished and not taken.is_full:
            self._guide.see(view.observations(), time.monotonic())
        if not is_taken:
            return False
        self._node.result = None
        if self._body and self._selection.hold_still:
            self._body.want(taken.views[-1])
        elif self._body:
            self._body.want_only(taken.spread.poses)
        return taken.spread.independent > independent  # a video's other frames wait

    def on_transform(self, transform: Any, static: bool) -> None:
        """The robot stands still."""

    def advice(self) -> Advice:
        return self._guide.advice()

    def counts(self) -> dict[str, object]:
        return {"views": len(self.taken.views), "resumed": len(self.taken.resumed)}

    def estimator(self, camera: Camera, options: MirrorOptions) -> Callable[[], Estimate] | None:
        due = self._place() and self._guide.is_due
        return self._guide.estimator(camera, self._target, options) if due else None

    def _place(self) -> bool:
        robot, base = self._node.listener.robot, self._options.base_frame
        self._target, placed = follow_frame(self._node, self._target, robot, base)
        return placed

    def estimated(self, value: Estimate | Exception) -> tuple[Drawing | None, bool]:
        agree, taken = self._guide.finish(value), self.taken
        if taken.resumed and agree is not None:
            self._settle_resumed(agree=agree)
        progress = self._guide.progress
        if not progress:  # every view was taken back meanwhile
            return None, False
        # An estimate from part of a video may never be enough, while all of it is.
        over = taken.is_full and progress.extent.is_video
        drawing = draw_mirror(progress.calibration, progress.camera, self._target)
        return drawing, (progress.enough or over) and not self._finished

    def finish(self) -> None:
        self._finished = True
        if self.taken.resumed:  # nothing has confirmed them, and nobody asked for them
            self.taken.discard_resumed()

    def check_solvable(self) -> None:
        count = len(self.taken.resumed + self.taken.views)
        if not self.taken.camera or count < 3:
            few = f"Too few views: {count} taken, and at least 3 are needed."
            advice = self._node.problems or self._guide.first_advice
            raise UndeterminedError(Finding("too_few_views", f"{few} {advice}"))

    def job(self, setup: Setup) -> Job:
        taken, camera, options = self.taken, setup.camera, setup.options
        target = place_target(self._target, setup.robot, options.base_frame)
        old, new, body = taken.resumed, list(taken.views), self._body
        match = body.matcher(new) if body else lambda: (Observations.concatenate([]), {})
        views = old + new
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
            result = calibration.result.with_notes(*notes).doubted(*findings)
            return mirror_outcome(
                setup.conclude(replace(calibration, result=result)),
                camera,
                target,
                observations,
                self._colours,
                whole,
                projection=setup.projection,
            )

        def saved() -> None:
            if old and taken.resumed is old:
                self._settle_resumed(agree=len(views) > len(new))

        return Job(solve, options.camera_frame, saved)

    def solved(self, outcome: Outcome) -> None:
        result = outcome.result
        if result.points:
            cloud, stamp = body_cloud(result, self._colours), self._node.get_clock().now().to_msg()
            columns = dict(zip("xyz", cloud.points.astype("<f4").T, strict=True))
            packed = cloud.colours.astype("<u4") @ np.array([2**16, 2**8, 1], "<u4")
            header = Header(frame_id=self._options.base_frame, stamp=stamp)
            self._cloud.publish(cloud_message(header, columns | {"rgb": packed.view("<f4")}))

    def _settle_resumed(self, *, agree: bool) -> None:
        if agree:
            self._node.get_logger().info(f"The {len(self.taken.resumed)} resumed views now count.")
            self.taken.admit_resumed()
        else:
            self._node.get_logger().warning(_RESUMED_LEFT_OUT)
            self.taken.discard_resumed()

    def _next_placement(self, mirror: int) -> str:
        if mirror < 0:
            raise InputError("With one mirror there are no placements: every view is a new one.")
        self.taken.next_placement(mirror)
        self._announce_placement()
        return f"Placement {self.taken.placement}: now show 3 or more poses of the last mirror."

    def _announce_placement(self) -> None:
        self._placement.publish(Header(stamp=self._stamp, frame_id=self.taken.placement))
