"""Takes views by itself, says where to hold the mirror or how to drive, and solves on request."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from std_msgs.msg import Header

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import projection_from_info
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorCalibration, MirrorOptions
from mirror_calibration.mirror.nodes.driven import Driven
from mirror_calibration.mirror.nodes.hand_held import HandHeld
from mirror_calibration.mirror.nodes.install import Answer, Installer
from mirror_calibration.mirror.nodes.mode import Mode, Setup
from mirror_calibration.mirror.nodes.uncalibrated import SizedViews
from mirror_calibration.mirror.selection import TUNABLE, SelectionOptions
from mirror_calibration.model.camera_frame import identify_frame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import CAMERA_FRAME
from mirror_calibration.nodes.ros.base import result_status
from mirror_calibration.nodes.ros.inputs import ViewInput
from mirror_calibration.nodes.ros.solving import Job, SolvingNode
from mirror_calibration.options import numeric_options
from mirror_calibration.report.advice import Advice
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import on_robot
from mirror_calibration.report.summary import sigma_text
from mirror_calibration.sources.collected import CollectedViews
from mirror_calibration.sources.views import View

_QUEUE = 300  # frames: ten seconds at 30 Hz, so that a solve on the same core loses none
_OF_A_DRIVE = ("floor_target", "target_height", "height")


class SolverNode(SolvingNode):
    def __init__(self) -> None:
        super().__init__("solver")
        target = read_target(self.path("target", "the target's YAML file"))
        self.tunable |= {*numeric_options(MirrorOptions), *TUNABLE, "auto_solve"}
        options = self.options(MirrorOptions)
        self._options, self._auto_solve = self._read_options()
        drive = self.parameter("drive", False, "the robot is driven before a fixed mirror")
        # Only the last mirror may move, and a stream cannot tell which one does.
        ideal = options.ideal and not drive
        still = self.parameter(
            "hold_still", ideal or options.mirrors > 1, "take no frames of a moving mirror"
        )
        self._hold_still = still or ideal
        selection = self.options(SelectionOptions, hold_still=self._hold_still)
        self._mode: Mode = (Driven if drive else HandHeld)(self, target, options, selection)
        for name in () if drive else _OF_A_DRIVE:
            if self.parameter(name, "", "only with drive"):
                raise InputError(f"{name} is for a drive: set drive:=true too")

        kind = SizedViews if options.estimate_intrinsics else ViewInput
        self._input = kind(self, self.images.watch(self._on_view), depth=_QUEUE, latched=True)
        self._installer = Installer(self, self._input.info, options)
        self.open_journal(target)
        self._mode.begin()
        self.every(0.25, self._estimate)

    def _read_options(self) -> tuple[MirrorOptions, bool]:
        options = self.options(MirrorOptions, reconstruct=False)  # only a full solve has the body
        return options, self.parameter("auto_solve", False, "solve once more views would not help")

    def tune(self) -> None:
        options, auto_solve = self._read_options()
        selection = self.options(SelectionOptions, hold_still=self._hold_still)
        super().tune()
        self._mode.tune(selection)
        self._options, self._auto_solve = options, auto_solve
        self._mode.renew()

    def advice(self) -> Advice:
        return self._mode.advice()

    def views(self) -> list[Observations]:
        return self._mode.views()

    @property
    def is_streaming(self) -> bool:
        return self._mode.is_streaming

    def dropped(self) -> None:
        self._mode.renew()

    def prepare(self, robot: Robot) -> Job:
        self._mode.check_solvable()
        taken = self._mode.taken
        assert taken.camera is not None
        given, rectified = self._lens(taken.camera), self._input.rectified
        frame = identify_frame(given, self._input.labels(taken.frame_id), robot.frames())
        camera, info = frame.camera or given, self._input.info.latest
        # A stereo camera keeps its P, which its partner's rectified images share.
        projection = (
            projection_from_info(info) if info and given.is_stereo and not rectified else None
        )
        options = replace(self._options, camera_frame=frame.name)
        answers = []

        def conclude(calibration: MirrorCalibration) -> MirrorCalibration:
            result = on_robot(calibration.result, robot, frame)
            answers.append(Answer(given, calibration.camera, result.verdict, rectified))
            return replace(calibration, result=result)

        job = self._mode.job(Setup(camera, options, projection, robot, conclude))

        def saved() -> None:
            self._installer.answer = answers[0]
            job.saved()

        return replace(job, saved=saved)

    def solved(self, outcome: Outcome) -> None:
        self._mode.solved(outcome)

    def start_collecting(self) -> CollectedViews:
        return self._mode.start_collecting()

    def resumed(self) -> tuple[str, str]:
        return self._mode.resumed()

    def on_transform(self, transform: Any, static: bool) -> None:
        self._mode.on_transform(transform, static)

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        values = self._mode.counts() | self.common_status()
        advice = self.advice()
        if result := self.result or advice.estimate:
            values |= result_status(result)
            values["sigma"] = sigma_text(result.transforms[0]) if result.transforms else "unknown"
        return self.level, " ".join(advice.lines(self.result)), values

    def _on_view(self, view: View, header: Header) -> None:
        if not self.announcer.hear(view):
            return
        if view.detection:
            if self._mode.taken.is_changed(view):
                self.reset("The intrinsics or the camera's frame changed")
            self._mode.taken.follow(view)
        if self._mode.offer(view, header):
            self.save()
            self._estimate()

    def _estimate(self) -> None:
        """Bring the running estimate up to date, if it is due."""
        taken = self._mode.taken
        if not taken.camera:
            return
        frame = self._input.labels(taken.frame_id).frame or CAMERA_FRAME
        options = replace(self._options, camera_frame=frame)
        if job := self._mode.estimator(self._lens(taken.camera), options):
            self.worker.submit(job).add_done_callback(
                self.guarded("estimating", partial(self._estimated, taken))
            )

    def _estimated(self, taken: CollectedViews, done: Any) -> None:
        if taken is not self._mode.taken:
            return  # reset meanwhile
        drawing, enough = self._mode.estimated(done.result())
        if not self.result:
            self.show(drawing)
        self.publish_diagnostics()
        if self._auto_solve and enough:
            self._mode.finish()
            self.executor.create_task(self.solve)

    def _lens(self, camera: Camera) -> Camera:
        return self._input.with_model(camera) if isinstance(self._input, SizedViews) else camera
