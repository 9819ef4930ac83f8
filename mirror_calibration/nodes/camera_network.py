"""Records the robot's poses and every camera's sightings, and solves on request."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.formats.messages import detection_from_cloud, seconds
from mirror_calibration.formats.occupancy_map import grid_from_message
from mirror_calibration.formats.site import read_site, with_known_cameras
from mirror_calibration.formats.site_journal import Journal
from mirror_calibration.formats.site_messages import RESTARTED, choose_lens, record_pose
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.camera_frame import Labels
from mirror_calibration.model.result import MAP_FRAME
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import NetworkOptions, Survey, calibrate_network
from mirror_calibration.network.options import TOLERANCE
from mirror_calibration.network.recording import ODOMETRY, POSES, Event, Recording
from mirror_calibration.nodes.ros.base import LATCHED, OK
from mirror_calibration.nodes.ros.inputs import CameraInput, Input
from mirror_calibration.nodes.ros.messages import pose_message, time_message
from mirror_calibration.nodes.ros.resumed import is_solved, unless_moved
from mirror_calibration.nodes.ros.solving import LEVELS, Job, SolvingNode
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.network_outcome import network_outcome
from mirror_calibration.report.site_frames import identify_site, on_site
from mirror_calibration.report.summary import headline

_DEPTH = 2000  # of each queue: messages go on arriving while a solve has the processor
_MOST_PATH_POSES = 10_000


class CameraNetworkNode(SolvingNode):
    def __init__(self) -> None:
        super().__init__("camera_network", TOLERANCE)
        self._site = read_site(self.path("site", "the site's YAML file"))
        if known := self.optional_path("known", "a result.yaml whose cameras are held fixed"):
            self._site = with_known_cameras(self._site, known)
        self._options = NetworkOptions(
            self.tolerance,
            self.parameter("wall_sigma", NetworkOptions.wall_sigma, "metres; 0 for no wall prior"),
            self.parameter("estimate_delays", True, "look for a delay in each camera's stamps"),
        )
        self._map_frame = self.parameter("map_frame", "", "instead of the poses' frame_id")
        self._poses_frame, self._grid = "", self._site.grid
        self._corrected: Trajectory | None = None
        self._inputs: dict[str, CameraInput] = {}
        self._image_frames: dict[str, str] = {}
        self._later_events: list[Event] | None = None  # than those of the solve that is running
        self._resumed_until: float | None = None
        self._resumed_on_disk = False
        self._journal = Journal(self.store, self._site.robot.target)
        self._recording = Recording(self._site, self._record)
        self._resume()

        self._trajectory = self.create_publisher(PathMessage, "~/trajectory", LATCHED)
        Input(
            self,
            PoseWithCovarianceStamped,
            "amcl_pose",
            self._on_pose,
            depth=_DEPTH,
            latched=True,
            once=True,
        )
        Input(self, Odometry, "odom", self._on_odometry, depth=_DEPTH, patient=True)
        Input(self, OccupancyGrid, "map", self._on_map, depth=1, latched=True, patient=True)
        for name in self._site.observers:
            self._listen_to(name)
        self.every(0.5, self.saving)

    def prepare(self, robot: Robot) -> Job:
        recording, resumed_until = self._recording, self._resumed_until
        try:
            survey = recording.survey()
        except UndeterminedError as error:
            raise UndeterminedError(f"{error} {self.problems}".strip()) from None
        options = replace(self._options, map_frame=self._frame)
        labels = {name: self._labels(name) for name in self._site.observers}
        site, frames = identify_site(
            replace(survey.site, grid=self._grid), labels, robot, self._frame
        )
        survey = replace(survey, site=site)
        later = self._later_events = recording.lens_events()

        def solve_some(survey: Survey) -> tuple[Outcome, Trajectory | None]:
            calibration = calibrate_network(survey, options)
            return network_outcome(calibration, survey, options.map_frame), calibration.trajectory

        def solve() -> Outcome:
            outcome, self._corrected = solve_some(survey)
            if resumed_until is not None:
                new = replace(
                    survey,
                    observations=survey.observations[survey.observations.stamp > resumed_until],
                )
                outcome = unless_moved(outcome, lambda: solve_some(new)[0])
            return replace(outcome, result=on_site(outcome.result, robot, frames))

        def saved() -> None:
            if recording is self._recording and later is self._later_events:
                # The answer may have left a resumed drive out.
                (self.store.set_aside if self._resumed_on_disk else self.store.remove)()
                self._resumed_on_disk = False
                self._journal = Journal(self.store, self._site.robot.target, later)

        return Job(solve, saved)

    def solved(self, outcome: Outcome) -> None:
        if not self.worker.pending:
            self._later_events = None
        if path := self._corrected:
            every = 1 + len(path) // _MOST_PATH_POSES
            poses = [
                PoseStamped(
                    header=Header(stamp=time_message(path.stamps[row]), frame_id=self._frame),
                    pose=pose_message(path.poses[row]),
                )
                for row in range(0, len(path), every)
            ]
            self._trajectory.publish(PathMessage(header=poses[-1].header, poses=poses))

    def reset(self) -> None:
        self._later_events, self._resumed_until, self._resumed_on_disk = None, None, False
        self._journal = Journal(self.store, self._site.robot.target)
        self._recording = Recording(self._site, self._record)
        self.store.set_aside()
        self.problem("clock", None)

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        counts, length = self._recording.counts, self._recording.length
        values: dict[str, object] = {"poses": length(POSES), "odometry": length(ODOMETRY)}
        values |= {"map": "yes" if self._grid else "no", **self.robot_status()}
        values |= {f"images of {name}": counts.get(name, 0) for name in self._site.observers}
        if self.result:
            values |= {"verdict": self.result.verdict, "reasons": " ".join(self.result.reasons)}
            return LEVELS[self.result.verdict], f"Solved: {headline(self.result)}.", values
        unseen = [name for name in self._site.cameras if not counts.get(name)]
        advice = (
            f"Not yet seen by {', '.join(unseen)}."
            if unseen
            else "Every camera has seen the robot."
        )
        return OK, f"{values['poses']} poses. {advice}", values

    def saving(self) -> None:
        self._journal.save()

    def close(self) -> bool:
        self.guarded("saving", self.saving)()
        return super().close()

    @property
    def _frame(self) -> str:
        return self._map_frame or self._poses_frame or MAP_FRAME

    def _record(self, event: Event) -> None:
        self._journal.add(event)
        if self._later_events is not None:
            self._later_events.append(event)

    def _resume(self) -> None:
        try:
            if (age := self._journal.resume(self._recording.replay)) is None:
                return
            seen = self._recording.observations()
            if is_solved(seen, self.solved_file("observations.csv")):
                raise InputError("that drive has been solved")
            self._resumed_until = float(seen.stamp.max()) if len(seen) else None
            self._resumed_on_disk = True
            self.get_logger().warning(
                f"Resuming with {self._recording.length(POSES)} poses from {age:.0f} minutes "
                "ago. If a camera has moved since, or the map has changed, call ~/reset."
            )
        except InputError as error:
            self.get_logger().warning(f"Not resuming with {self.store.folder}: {error}")
            self.reset()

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
        receive = partial(self._on_observations, name)
        topic = f"{namespace}/observations"
        Input(
            self, PointCloud2, topic, receive if given else info.when_known(receive), depth=_DEPTH
        )

    def _on_observations(self, name: str, cloud: PointCloud2) -> None:
        self._image_frames[name] = cloud.header.frame_id
        detection, rectified = detection_from_cloud(cloud)
        if detection:
            given, stamp = self._site.observers[name].intrinsics, seconds(cloud.header.stamp)
            lens = choose_lens(
                given, rectified, partial(self._inputs[name].camera_if_known, rectified=rectified)
            )
            if not self._recording.add_image(
                name, lens, stamp, detection.features, detection.pixels
            ):
                self.get_logger().warning(f"The intrinsics of {name} changed: it starts again.")

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        record_pose(self._recording, POSES, message)
        self._poses_frame = message.header.frame_id.lstrip("/")
        if self._recording.restarted:
            self.problem("clock", f"{RESTARTED} Call ~/solve for the first drive, or ~/reset.")

    def _on_odometry(self, message: Odometry) -> None:
        record_pose(self._recording, ODOMETRY, message)

    def _on_map(self, message: OccupancyGrid) -> None:
        self._grid = self._site.grid or grid_from_message(message)


def _check_against_site(given: Camera, told: Camera) -> None:
    if told.size != given.size or not np.allclose(told.matrix, given.matrix, atol=0.5):
        raise InputError("it disagrees with the site's intrinsics, which are used")
