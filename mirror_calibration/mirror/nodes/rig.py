"""Takes views of a rig's live recordings, and on request solves them with those on disk."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import PointCloud2

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.camera import projection_from_info, read_camera, read_projection
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.cli.rig_file import LIVE, read_rig_file
from mirror_calibration.mirror.cli.rig_input import Observed, observe, solve_rig
from mirror_calibration.mirror.coach import BRACE
from mirror_calibration.mirror.nodes.rig_collected import DIRECT_VIEWS, RigViews
from mirror_calibration.mirror.rig import RigOptions
from mirror_calibration.mirror.selection import TUNABLE, SelectionOptions
from mirror_calibration.model.observations import Observations
from mirror_calibration.nodes.ros import hints
from mirror_calibration.nodes.ros.base import LATCHED, OK
from mirror_calibration.nodes.ros.guidance import TOPIC
from mirror_calibration.nodes.ros.inputs import CameraInput, TopicInput
from mirror_calibration.nodes.ros.solving import Job, SolvingNode
from mirror_calibration.options import numeric_options
from mirror_calibration.report.advice import ENOUGH, Advice
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.overlay import Hints
from mirror_calibration.report.summary import count_of_views, headline
from mirror_calibration.sources.views import View

_ENOUGH_VIEWS = 20
_SHAKY_SECONDS = 8.0  # with the target in sight, and no rest
_QUEUE = 300  # frames: ten seconds at 30 Hz, so that a solve on the same core loses none
_ON_DISK = Advice("Solving the recordings on disk.", 0, "waiting")
_RESUMED_USED = "This includes views from before the restart. If anything has moved, call ~/reset."


class RigNode(SolvingNode):
    """With no live recording, it solves once by itself."""

    def __init__(self) -> None:
        super().__init__("rig")
        self._file = read_rig_file(self.path("rig", "the rig's YAML file"))
        self.tunable |= numeric_options(RigOptions) | TUNABLE
        self._options, self._selection = self._read_options()
        self._rested_at: dict[str, float] = {}
        wait = self.parameter(
            "listen_seconds", 2.0, "how long to hear tf before solving recordings on disk"
        )
        self._solve_at = None if self._file.live else time.monotonic() + wait
        self._lenses = {n: read_camera(c.file) for n, c in self._file.cameras.items() if c.file}
        self._infos: dict[str, CameraInput] = {}
        self._rectified: dict[str, bool] = {}
        self._guidance = {}
        self.open_journal(next(iter(self._file.targets.values())))
        for name, entry in self._file.live.items():
            info = self._infos[name] = CameraInput(self, entry.info_topic)
            receive = info.when_known(
                self.images.watch(
                    partial(self._on_observations, name), f"{name}/observations", name
                )
            )
            TopicInput(
                self, PointCloud2, f"{name}/observations", receive, depth=_QUEUE, latched=True
            )
            topic = f"{name}/{TOPIC}"
            self._guidance[name] = self.create_publisher(DiagnosticStatus, topic, LATCHED)
        self.every(0.5, self._advise)

    def _read_options(self) -> tuple[RigOptions, SelectionOptions]:
        return self.options(RigOptions), self.options(SelectionOptions, hold_still=True)

    def tune(self) -> None:
        options = self._read_options()
        super().tune()
        self._options, self._selection = options
        self._views.tune(self._selection)

    def advice(self) -> Advice:
        """For a recording that lacks views, and before the others, one whose target is in sight."""
        counts = {name: len(taken.views) for name, taken in self._views.taken.items()}
        views, sees = sum(counts.values()), self.announcer.sees_target
        if not (lacking := [name for name in counts if not self._has_enough(name)]):
            return Advice(ENOUGH, views, "ready", service="solve") if counts else _ON_DISK
        name = max(lacking, key=sees)
        progress = sum(min(count / self._wanted(n), 1) for n, count in counts.items()) / len(counts)
        instruction = f"{self._file.live[name].camera}: {self._instruction(name)}"
        return Advice(
            instruction, views, "collecting" if sees(name) else "waiting", progress, views
        )

    def views(self) -> list[Observations]:
        return self._views.views

    @property
    def is_streaming(self) -> bool:
        return False

    def prepare(self, robot: Robot) -> Job:
        file, options, notes = self._file, self._options, list(self._notes)
        live = [self._observed(name) for name in file.live]
        if len(live) == len(file.recordings) and not any(seen.camera for seen in live):
            sentence = f"No camera has seen its target yet. {self.problems}".strip()
            raise UndeterminedError(Finding("too_few_views", sentence))

        def solve() -> Outcome:
            taken = iter(live)
            observed = [
                next(taken) if entry.source == LIVE else observe(file, number, options)
                for number, entry in enumerate(file.recordings)
            ]
            outcome = solve_rig(file, observed, robot, options)
            return replace(outcome, result=outcome.result.with_notes(*notes))

        return Job(solve)

    def start_collecting(self) -> RigViews:
        self._notes: list[str] = []
        self._views = RigViews(self.journal, self._file, self._selection)
        return self._views

    def resumed(self) -> tuple[str, str]:
        self._notes = [_RESUMED_USED]
        count = sum(len(taken.views) for taken in self._views.taken.values())
        return count_of_views(count), "If a camera or a target has moved since, call ~/reset."

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values = {f"views of {name}": len(taken.views) for name, taken in self._views.taken.items()}
        if self.result:
            return self.level, f"Solved: {headline(self.result)}.", values | self.common_status()
        advice = [self._advice(name) for name in self._file.live if not self._has_enough(name)]
        done = "Enough views: call ~/solve." if self._file.live else _ON_DISK.instruction
        return OK, " ".join(advice) or done, values | self.common_status()

    def _observed(self, name: str) -> Observed:
        taken, info = self._views.taken[name], self._infos[name]
        rectified, projection = self._rectified.get(name, False), None
        if taken.camera and taken.camera.is_stereo and not rectified:
            file = self._file.cameras[self._file.live[name].camera].file
            told = info.latest and projection_from_info(info.latest)
            projection = read_projection(file) if file else told
        views, labels = Observations.concatenate(taken.views), info.labels("", taken.frame_id)
        return Observed(views, taken.camera, labels, rectified, projection)

    def _on_observations(self, name: str, cloud: PointCloud2) -> None:
        info, camera = self._infos[name], self._file.live[name].camera

        def lens(rectified: bool) -> Camera:  # a file describes raw images
            self._rectified[name] = rectified
            given = None if rectified else self._lenses.get(camera)
            return given or info.camera(rectified=rectified)

        view = View.of_message(cloud, lens)
        view = replace(view, frame_id=(view.frame_id or info.frame_id).lstrip("/"))
        if not self.announcer.hear(view, name):
            return
        if view.detection and self._views.is_changed(name, view):
            self.get_logger().warning(
                f"The intrinsics or the frame of {camera} changed: {name} starts again."
            )
            self._views.restart(name)
        if self._views.offer(name, view):
            self.result = None
        selector = self._views.taken[name].selector
        if not (selector and self.announcer.sees_target(name)) or selector.resting:
            self._rested_at.pop(name, None)
        else:
            self._rested_at.setdefault(name, time.monotonic())

    def _wanted(self, name: str) -> int:
        return _ENOUGH_VIEWS if self._file.live[name].mirrors else DIRECT_VIEWS

    def _has_enough(self, name: str) -> bool:
        return len(self._views.taken[name].views) >= self._wanted(name)

    def _instruction(self, name: str) -> str:
        entry, now = self._file.live[name], time.monotonic()
        if self._has_enough(name):
            return "That is enough."
        if not entry.mirrors:
            return f"Let it see {entry.target}."
        if not self.announcer.sees_target(name):
            return f"Show the camera '{entry.target}' in the mirror."
        shaky = now - self._rested_at.get(name, now) > _SHAKY_SECONDS
        return BRACE if shaky else "Aim the mirror a new way, and hold it still."

    def _advice(self, name: str) -> str:
        entry, count = self._file.live[name], len(self._views.taken[name].views)
        return f"{entry.camera} has {count_of_views(count)} of {entry.target}. {self._instruction(name)}"

    def _advise(self) -> None:
        for name, publisher in self._guidance.items():
            publisher.publish(
                hints.hints_message(
                    Hints(
                        [
                            self._instruction(name),
                            count_of_views(len(self._views.taken[name].views)),
                        ]
                    )
                )
            )
        if self._solve_at is not None and time.monotonic() > self._solve_at:
            self._solve_at = None
            self.executor.create_task(self.solve)
