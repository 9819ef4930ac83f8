"""Takes views by itself, says where to hold the mirror next, and solves on request."""

from collections.abc import Callable, Mapping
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
from mirror_calibration.formats.session import SessionStore
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.selection import SelectionOptions
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME
from mirror_calibration.nodes.ros import hints
from mirror_calibration.nodes.ros.base import LATCHED, OK
from mirror_calibration.nodes.ros.body_features import BodyFeatures
from mirror_calibration.nodes.ros.inputs import CameraInput, Input
from mirror_calibration.nodes.ros.messages import cloud_message
from mirror_calibration.nodes.ros.mirror_views import MirrorViews
from mirror_calibration.nodes.ros.solving import LEVELS, SolvingNode
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mirror_drawing import draw_mirror
from mirror_calibration.report.mirror_outcome import body_cloud, mirror_outcome
from mirror_calibration.report.overlay import Hints
from mirror_calibration.report.progress import Progress
from mirror_calibration.report.summary import sigma_text, solved_lines

_FIRST_ADVICE = "Hold the mirror still, so that the camera sees the target in it."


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
            "auto_solve", False, "solve as soon as the estimate is good"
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
        self._store = SessionStore(self.output_dir)
        self._taken = MirrorViews(self._target, self._options.mirrors, selection, self._store)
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
        self._last_view_solved: Observations | None = None
        self._last_view_saved: Observations | None = None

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
        self._resume()
        self._announce_placement()
        self.every(0.25, self._guide)

    def prepare(self) -> Callable[[], Outcome]:
        camera, views, options = (
            self._taken.camera,
            list(self._taken.views),
            self._present_options(),
        )
        if not camera or len(views) < 3:
            raise UndeterminedError(
                f"Too few views: {len(views)} taken, and at least 3 are needed. "
                + (self.problems or _FIRST_ADVICE)
            )
        match = (
            self._body.matcher(views) if self._body else lambda: (Observations.concatenate([]), {})
        )
        self._last_view_solved = views[-1]

        def solve() -> Outcome:
            natural, self._colours = match()
            observations = Observations.concatenate([*views, natural])
            calibration = calibrate_mirror(
                camera, self._target, observations, replace(options, reconstruct=bool(self._body))
            )
            return mirror_outcome(calibration, camera, self._target, observations, self._colours)

        return solve

    def solved(self, outcome: Outcome, *, saved: bool) -> None:
        result = outcome.result
        self._last_view_saved = self._last_view_solved if saved and result.transforms else None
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
        self._store.set_aside()

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values: dict[str, object] = {"views": len(self._taken.views)}
        result = self.result or (self._progress and self._progress.calibration.result)
        if result:
            values |= {"verdict": result.verdict, "reasons": " ".join(result.reasons)}
            values["sigma"] = sigma_text(result.transforms[0]) if result.transforms else "unknown"
        return (
            LEVELS[self.result.verdict] if self.result else OK,
            " ".join(self._hints().lines),
            values,
        )

    def close(self) -> bool:
        if self._taken.views and self._taken.views[-1] is self._last_view_saved:
            self._store.remove()
        return super().close()

    def _present_options(self) -> MirrorOptions:
        return replace(
            self._options, camera_frame=self._camera_frame or self._taken.frame_id or CAMERA_FRAME
        )

    def _resume(self) -> None:
        try:
            if self._taken.resume():
                self.get_logger().warning(
                    f"Resuming with {len(self._taken.views)} views from "
                    f"{self._store.age_minutes('observations.csv'):.0f} minutes ago. If the camera "
                    "or the target has moved since, call ~/reset."
                )
        except InputError as error:
            self.get_logger().warning(
                f"Not resuming with the views in {self._store.folder}: {error}"
            )
            self._store.set_aside()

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
                if taken.views:
                    self.get_logger().warning(
                        "The intrinsics or the camera's frame changed: starting again."
                    )
                    self.reset()
                taken.restart(*source)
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
        camera, views = self._taken.camera, list(self._taken.views)
        if (
            camera
            and not self._estimating
            and len(views) > (len(self._progress.coverage) if self._progress else 0)
        ):
            self._estimating = True
            job = partial(Progress.of, camera, self._target, views, self._present_options())
            self.worker.submit(job).add_done_callback(
                lambda done: self.guarded("estimating", partial(self._estimated, views))(done)
            )

    def _estimated(self, views: list[Observations], done: Any) -> None:
        self._estimating, progress = False, done.result()
        if isinstance(progress, Exception):
            raise progress
        if not self._taken.views or self._taken.views[0] is not views[0]:
            return  # reset meanwhile
        self._progress = progress
        self.get_logger().info(" ".join(progress.hints(views[-1].pixel).lines))
        if not self.result:
            self.show(draw_mirror(progress.calibration, progress.camera, self._target))
        self.publish_diagnostics()
        if progress.good and self._auto_solve and not self._finished:
            self._finished = True
            self.executor.create_task(self.solve)
