"""Observations of a known object in, the base's pose in the map out."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from mirror_calibration.findings import Finding
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.landmark import LandmarkOptions, Location, locate
from mirror_calibration.landmark.nodes.robot import Shot, TfChain
from mirror_calibration.landmark.report import draw_landmark
from mirror_calibration.measurement.feature_rows import Model
from mirror_calibration.model.camera_frame import CameraFrame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Features
from mirror_calibration.model.transform_tree import TransformUnavailableError
from mirror_calibration.nodes.ros.base import (
    LATCHED,
    LEVELS,
    WARN,
    BaseNode,
    describe,
    result_status,
)
from mirror_calibration.nodes.ros.inputs import ViewInput
from mirror_calibration.nodes.ros.markers import marker_array
from mirror_calibration.nodes.ros.messages import pose_message
from mirror_calibration.nodes.ros.target import follow_frame
from mirror_calibration.nodes.ros.worker import Worker
from mirror_calibration.report.summary import headline, sigma_text
from mirror_calibration.sources.views import View
from mirror_calibration.tracking.flat_marks import flat_marks

_MAX_AWAITING_TF = 100
_FRESH_SECONDS = 2.0


class LandmarkNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("landmark")
        file = self.path("target", "the target's YAML file, with its pose in the map")
        self._target = target = read_target(file)
        with naming(file):
            Model(target)
        rough = self.rough_pose()
        printed = isinstance(target.pattern, Features) and bool(flat_marks(target.pattern))
        self._options = self.options(
            LandmarkOptions, rough_pose=rough, unlabelled=printed and not rough
        )
        self._only_good = self.parameter("only_good", False, "publish no weak pose")
        self._patience = self.parameter("tf_timeout", 1.0, "seconds that an image waits for tf")
        self._queue_size = self.parameter("queue_size", 20, "images that may wait to be solved")
        self._robot, self._worker = TfChain(self), Worker(self)
        self._awaiting_tf: deque[tuple[View, Header, float]] = deque()  # with when each arrived
        self._ready: deque[tuple[Header, CameraFrame, list[Shot]]] = deque()
        self._result: Result | None = None
        self._tf_problem: str | None = None
        self._latest: tuple[PoseWithCovarianceStamped, float] | None = None
        self._undrawn: Location | None = None
        self._counts = {"images": 0, "poses": 0, "skipped": 0}

        self._poses = self.create_publisher(PoseWithCovarianceStamped, "~/pose", 50)
        self._initial = self.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self._markers = self.create_publisher(MarkerArray, "~/markers", LATCHED)
        self.create_service(Trigger, "~/initialize", self._on_initialize)
        self._input = ViewInput(self, self._on_view, depth=50)
        self.every(0.02, self._advance)
        self.every(0.2, self._draw)

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        result = self._result
        if not result:
            return WARN, "No target in sight.", self._counts
        sigmas = "".join(f", +- {sigma_text(transform)}" for transform in result.transforms)
        text = " ".join([f"{headline(result)}{sigmas}.", *result.reasons])
        return LEVELS[result.verdict], text, {**self._counts, **result_status(result)}

    def close(self) -> bool:
        return self._worker.close()

    def _on_view(self, view: View, header: Header) -> None:
        self._counts["images"] += 1
        if not view.detection:
            self._result = None
            return
        self._awaiting_tf.append((view, header, time.monotonic()))
        self._advance()

    def _advance(self) -> None:
        """Images go on in order as tf reaches their stamps, and are solved one at a time."""
        while self._awaiting_tf:
            view, header, arrived = self._awaiting_tf[0]
            frame = self._robot.identify(view.camera, self._input.labels(header.frame_id))
            camera = frame.camera or view.camera
            try:
                shots = self._robot.shots(header.stamp, frame.name, camera, view.observations())
            except TransformUnavailableError as error:
                crowded = len(self._awaiting_tf) > _MAX_AWAITING_TF
                if time.monotonic() - arrived < self._patience and not crowded:
                    break
                self._counts["skipped"] += 1
                # The first cause stands: each has other stamps in it, and would fill the log.
                self._tf_problem = self._tf_problem or self._robot.explain(frame.name, error)
            else:
                self._tf_problem = None
                if len(self._ready) >= self._queue_size:  # falling behind: catch up at once
                    self._counts["skipped"] += len(self._ready)
                    self._ready.clear()
                self._ready.append((header, frame, shots))
            self._awaiting_tf.popleft()
            self.problem("tf", self._tf_problem)
        if self._ready and not self._worker.pending:
            header, frame, shots = self._ready.popleft()
            self._target, placed = follow_frame(
                self, self._target, self._robot.robot, self._options.map_frame
            )
            if not placed:
                self._counts["skipped"] += 1
                return
            solved = self.guarded("solving", partial(self._on_solved, header))
            self._worker.submit(partial(self._solve, frame, shots)).add_done_callback(solved)

    def _solve(self, frame: CameraFrame, shots: list[Shot]) -> Location:
        observations = Observations.concatenate([shot.observations for shot in shots])
        options = replace(self._options, fuse=len(shots) > 1)
        location = locate(
            shots[-1].camera, self._target, observations, self._robot.chain(shots), options
        )
        return replace(location, result=location.result.doubted(*frame.doubts()))

    def _on_solved(self, header: Header, future: Any) -> None:
        location = future.result()
        self._advance()
        if isinstance(location, Exception):
            self._result = Result.failed("landmark", Finding("unusable_input", describe(location)))
            raise location
        self._result = result = location.result
        if result.transforms and (result.verdict == "good" or not self._only_good):
            transform = result.transforms[0]
            message = PoseWithCovarianceStamped(
                header=Header(stamp=header.stamp, frame_id=transform.parent)
            )
            message.pose.pose = pose_message(transform.pose)
            message.pose.covariance = np.ravel(transform.covariance + transform.covariance.T) / 2
            self._poses.publish(message)
            self._latest, self._undrawn = (message, time.monotonic()), location
            self._counts["poses"] += 1

    def _draw(self) -> None:
        if location := self._undrawn:
            self._undrawn = None
            self._markers.publish(marker_array(draw_landmark(location, self._target)))

    def _on_initialize(self, _: Any, response: Any) -> Any:
        response.message = f"{self.problems} {self.status()[1]}".strip()
        if self._latest and time.monotonic() - self._latest[1] < _FRESH_SECONDS:
            self._initial.publish(_for_amcl(self._latest[0]))
            response.success = True
        else:
            response.message = f"No pose in the last {_FRESH_SECONDS:g} s. {response.message}"
        return response


def _for_amcl(pose: PoseWithCovarianceStamped) -> PoseWithCovarianceStamped:
    """With a diagonal covariance: newer AMCL refuses one that has a negative entry."""
    initial = PoseWithCovarianceStamped(header=pose.header)
    initial.pose.pose = pose.pose.pose
    initial.pose.covariance = np.diag(np.diag(np.reshape(pose.pose.covariance, (6, 6)))).ravel()
    return initial
