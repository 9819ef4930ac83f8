"""Records the robot's poses and every camera's sightings, and solves on request."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.formats.messages import PoseStream
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.camera_frame import Labels
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import BASE_FRAME, MAP_FRAME
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import NetworkOptions, Survey, calibrate_network
from mirror_calibration.network.formats.messages import (
    RESTARTED,
    choose_lens,
    record_pose,
    record_view,
)
from mirror_calibration.network.formats.occupancy_map import grid_from_message
from mirror_calibration.network.formats.site import read_site, with_known_cameras
from mirror_calibration.network.recording import ODOMETRY, POSES, Recording
from mirror_calibration.network.report.advice import coverage, site_advice
from mirror_calibration.network.report.coverage import coverage_shapes
from mirror_calibration.network.report.frames import identify_site, on_site
from mirror_calibration.network.report.outcome import network_outcome
from mirror_calibration.nodes.ros.base import LATCHED, OK
from mirror_calibration.nodes.ros.inputs import CameraInput, TopicInput
from mirror_calibration.nodes.ros.messages import pose_message, time_message
from mirror_calibration.nodes.ros.odometry import OdometrySource
from mirror_calibration.nodes.ros.resumed import unless_moved
from mirror_calibration.nodes.ros.solving import Job, SolvingNode
from mirror_calibration.options import numeric_options
from mirror_calibration.report.advice import Advice
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.summary import headline
from mirror_calibration.sources.views import View

_DEPTH = 2000  # of each queue: messages go on arriving while a solve has the processor
_NOT_LOCALISED = "Localise the robot, then drive it past the cameras."
_MAX_PATH_POSES = 10_000


class CameraNetworkNode(SolvingNode):
    def __init__(self) -> None:
        super().__init__("camera_network")
        self._site = read_site(self.path("site", "the site's YAML file"))
        if known := self.optional_path("known", "a result.yaml whose cameras are held fixed"):
            self._site = with_known_cameras(self._site, known)
        self.tunable |= {*numeric_options(NetworkOptions), "estimate_delays", "ideal"}
        self._options = self.options(NetworkOptions)
        self._map_frame = self.parameter("map_frame", "")
        self._poses_frame, self._grid = "", self._site.grid
        self._pose_stream = PoseStream()
        self._corrected: Trajectory | None = None
        self._inputs: dict[str, CameraInput] = {}
        self._image_frames: dict[str, str] = {}
        self.open_journal(self._site.robot.target)

        self._trajectory = self.create_publisher(PathMessage, "~/trajectory", LATCHED)
        TopicInput(
            self,
            PoseWithCovarianceStamped,
            "amcl_pose",
            self._on_pose,
            depth=_DEPTH,
            latched=True,
            once=True,
        )
        base_frame = self.parameter("base_frame", BASE_FRAME, "that the poses are of, in tf")
        self._odometry = OdometrySource(self, base_frame, self._on_odometry)
        TopicInput(self, OccupancyGrid, "map", self._on_map, depth=1, latched=True, patient=True)
        for name in self._site.observers:
            self._listen_to(name)
        self.every(1.0, self._measure_coverage)

    def tune(self) -> None:
        options = self.options(NetworkOptions)
        super().tune()
        self._options = options

    def advice(self) -> Advice:
        seeing = [name for name in self._covered if self.announcer.sees_target(name)]
        advice = site_advice(self._covered, seeing, sum(self._recording.counts.values()))
        return advice if self._recording.length(POSES) else advice.unseen(_NOT_LOCALISED)

    def views(self) -> list[Observations]:
        images = self._recording.observations().by_image().values()
        return sorted(images, key=lambda view: view.stamp[0])

    def dropped(self) -> None:
        self._covered = dict.fromkeys(self._site.cameras, 0.0)
        self._measured: dict[str, tuple[int, int]] = {}
        self._measure_coverage()
        self._drawn: object = None
        self.every(1.0, self._draw)

    def prepare(self, robot: Robot) -> Job:
        recording, resumed_until = self._recording, self._resumed_until
        try:
            survey = recording.survey()
        except UndeterminedError as error:
            raise UndeterminedError(error.finding.amended(after=self.problems)) from None
        options = replace(self._options, map_frame=self._frame)
        labels = {name: self._labels(name) for name in self._site.observers}
        site, frames = identify_site(
            replace(survey.site, grid=self._grid), labels, robot, self._frame
        )
        survey = replace(survey, site=site)

        def solve_some(survey: Survey) -> tuple[Outcome, Trajectory | None]:
            calibration = calibrate_network(survey, options)
            return network_outcome(
                calibration, survey, options.map_frame, options
            ), calibration.trajectory

        def solve() -> Outcome:
            outcome, self._corrected = solve_some(survey)
            if resumed_until is not None:
                seen = survey.observations
                new = replace(survey, observations=seen[seen.stamp > resumed_until])
                outcome = unless_moved(outcome, lambda: solve_some(new)[0])
            return replace(outcome, result=on_site(outcome.result, robot, frames))

        return Job(solve)

    def solved(self, outcome: Outcome) -> None:
        if outcome.result.transforms:
            self._drawn = self._recording.counts
        if path := self._corrected:
            every = 1 + len(path) // _MAX_PATH_POSES
            poses = [
                PoseStamped(
                    header=Header(stamp=time_message(path.stamps[row]), frame_id=self._frame),
                    pose=pose_message(path.poses[row]),
                )
                for row in range(0, len(path), every)
            ]
            self._trajectory.publish(PathMessage(header=poses[-1].header, poses=poses))

    def on_transform(self, transform: Any, static: bool) -> None:
        self._odometry.on_transform(transform, static)

    def start_collecting(self) -> Recording:
        self._resumed_until: float | None = None
        self._recording = Recording(self._site, self.journal.add)
        self.problem("clock", None)
        self.dropped()
        return self._recording

    def resumed(self) -> tuple[str, str]:
        self._resumed_until = float(self._recording.observations().stamp.max(initial=-np.inf))
        advice = "If a camera has moved since, or the map has changed, call ~/reset."
        return f"{self._recording.length(POSES)} poses", advice

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        counts, length = self._recording.counts, self._recording.length
        values: dict[str, object] = {"poses": length(POSES), "odometry": length(ODOMETRY)}
        values |= {"map": "yes" if self._grid else "no", **self.common_status()}
        values |= {f"images of {name}": counts.get(name, 0) for name in self._site.observers}
        if self.result:
            return self.level, f"Solved: {headline(self.result)}.", values
        unseen = [name for name in self._site.cameras if not counts.get(name)]
        advice = (
            f"Not yet seen by {', '.join(unseen)}."
            if unseen
            else "Every camera has seen the robot."
        )
        return OK, f"{values['poses']} poses. {advice}", values

    @property
    def _frame(self) -> str:
        return self._map_frame or self._poses_frame or MAP_FRAME

    def _draw(self) -> None:
        """The drive so far. An answer stays on show until a camera sees the robot move again."""
        recording, answered = self._recording, self.result and self.result.transforms
        state = recording.counts if answered else (recording.counts, recording.length(POSES))
        watched = self._markers.get_subscription_count()
        if watched and state != self._drawn and (poses := recording.trajectory(POSES)):
            self._drawn = state
            seen = {name: recording.image_stamps(name) for name in self._site.cameras}
            self.show(Drawing(self._frame, coverage_shapes(poses, seen, self._grid)))

    def _measure_coverage(self) -> None:
        """Of the cameras that lack it, and have news."""
        recording, counts = self._recording, self._recording.counts
        states = {name: (counts.get(name, 0), recording.length(POSES)) for name in self._covered}
        due = [
            n
            for n, share in self._covered.items()
            if share < 1 and states[n] != self._measured.get(n)
        ]
        if due and (poses := recording.trajectory(POSES)):
            self._covered |= {name: coverage(poses, recording.image_stamps(name)) for name in due}
        self._measured = states

    def _labels(self, name: str) -> Labels:
        return self._inputs[name].labels("", self._image_frames.get(name, ""))

    def _listen_to(self, name: str) -> None:
        entry = self._site.observers[name]
        namespace = (entry.namespace or name).rstrip("/")
        if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", namespace, re.ASCII):
            raise InputError(
                f"{namespace!r} cannot begin a topic; give {name} a `namespace` in the site"
            )
        given = entry.intrinsics
        check = partial(_check_against_site, given) if given else None
        info = self._inputs[name] = CameraInput(self, f"{namespace}/camera_info", spare=check)
        topic = f"{namespace}/observations"
        receive = self.images.watch(partial(self._on_observations, name), topic, name)
        TopicInput(
            self, PointCloud2, topic, receive if given else info.when_known(receive), depth=_DEPTH
        )

    def _on_observations(self, name: str, cloud: PointCloud2) -> None:
        self._image_frames[name] = cloud.header.frame_id
        given, info = self._site.observers[name].intrinsics, self._inputs[name]

        def lens(rectified: bool) -> Camera:
            return choose_lens(given, rectified, partial(info.camera_if_known, rectified=rectified))

        view = View.of_message(cloud, lens)
        if self.announcer.hear(view, name) and not record_view(self._recording, name, view):
            self.get_logger().warning(f"The intrinsics of {name} changed: it starts again.")

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        record_pose(self._recording, POSES, message, self._pose_stream)
        self._poses_frame = message.header.frame_id.lstrip("/")
        if self._recording.restarted:
            advice = "For the first drive, call ~/solve. For this one, call ~/reset."
            self.problem("clock", f"{RESTARTED} {advice}", "The clock went back: solve, or reset.")

    def _on_odometry(self, stamp: float, pose: Pose, covariance: Floats, _: str) -> None:
        self._recording.add_pose(ODOMETRY, stamp, pose, np.zeros_like(covariance))

    def _on_map(self, message: OccupancyGrid) -> None:
        self._grid = self._site.grid or grid_from_message(message)


def _check_against_site(given: Camera, told: Camera) -> None:
    if told.size != given.size or not np.allclose(told.matrix, given.matrix, atol=0.5):
        raise InputError("it disagrees with the site's intrinsics, which are used")
