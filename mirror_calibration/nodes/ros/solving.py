"""What every node that collects data and solves on request does."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from rclpy.callback_groups import ReentrantCallbackGroup
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.findings import Finding, Move
from mirror_calibration.formats.atomic import stop_other_writers
from mirror_calibration.formats.default_folders import camera_folder, home_folder
from mirror_calibration.formats.result import REPORT_FILE
from mirror_calibration.formats.solves import StoredSolve, last_answer
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Result
from mirror_calibration.model.target import Target
from mirror_calibration.nodes.ros.announcer import KEEP_SINCE_MOVE, Announcer, Ending
from mirror_calibration.nodes.ros.base import LATCHED, LEVELS, OK, BaseNode, describe, result_status
from mirror_calibration.nodes.ros.markers import marker_array
from mirror_calibration.nodes.ros.messages import transform_message
from mirror_calibration.nodes.ros.robot import RobotListener
from mirror_calibration.nodes.ros.view_images import ImageCollector
from mirror_calibration.nodes.ros.worker import Worker
from mirror_calibration.report.advice import Advice
from mirror_calibration.report.attachment import broadcast_entry, fixed_edges
from mirror_calibration.report.commands import with_result_folder
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Edge, Robot
from mirror_calibration.report.summary import count_of_views, summary
from mirror_calibration.sources.dropping import before_moves, last_seconds
from mirror_calibration.sources.events import Event, dropped_event
from mirror_calibration.sources.journal import Journal

_SAVING_SECONDS = 0.5
_GUIDING_SECONDS = 0.2
_AFTER_A_MOVE = f"To keep only the views since, call ~/{KEEP_SINCE_MOVE}, and solve again."


@dataclass(frozen=True, eq=False)
class Job:
    """`solve` runs off the executor's thread, and `saved` on it once an answer is on disk.

    `camera_frame` is the camera that it is for, if there is only one.
    """

    solve: Callable[[], Outcome]
    camera_frame: str = ""
    saved: Callable[[], None] = lambda: None


class Collected(Protocol):
    def replay(self, event: Event) -> None:
        """Take up an event from before a restart. Raises InputError if it is of another set-up."""

    def drop(self, views: Collection[Observations]) -> None:
        """Forget these of the node's `views`."""

    def preamble(self) -> list[Event]:
        """What later events need before them, to be replayed without the earlier ones."""


class SolvingNode(BaseNode):
    """Gives `~/solve`, `~/undo`, `~/keep_since_move`, `~/reset`, `calibration`, `guidance`,
    `~/markers` and `output_dir`.

    A subclass calls `open_journal` once it is set up, and adds to `journal` what it collects.
    The journal is saved as it grows and at a clean stop, and loses what an answer holds.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._given_dir = self.optional_path("output_dir", "where results go")
        default = home_folder() / self.get_fully_qualified_name().lstrip("/")
        self.output_dir = self._given_dir or default
        self.tunable.add("report")
        SolvingNode.tune(self)
        self.announcer = Announcer(self)
        self._moves: list[Move] = []
        self.result: Result | None = None
        self.worker = Worker(self)
        self.images = ImageCollector(self, lambda: self.journal)
        self.listener = RobotListener(self, self.on_transform)
        self._before_this_run: Sequence[Edge] | None = None
        self._calibration = self.create_publisher(TFMessage, "calibration", LATCHED)
        self._markers = self.create_publisher(MarkerArray, "~/markers", LATCHED)
        self.create_service(
            Trigger, "~/solve", self._on_solve, callback_group=ReentrantCallbackGroup()
        )
        self.trigger("~/reset", self._on_reset)
        self.trigger("~/undo", self._on_undo)
        self.trigger(f"~/{KEEP_SINCE_MOVE}", self._on_keep_since_move)

    def tune(self) -> None:
        self._report = self.parameter("report", True, "write report.html")

    def advice(self) -> Advice:
        """Asked several times a second."""
        raise NotImplementedError

    def views(self) -> Sequence[Observations]:
        """All that are in hand, resumed ones too, in the order that they were taken."""
        raise NotImplementedError

    @property
    def is_streaming(self) -> bool:
        """Whether the latest views are frames of a video or a drive."""
        return True

    def dropped(self) -> None:
        """Called once views have been taken back."""

    def prepare(self, robot: Robot) -> Job:
        """Copy what was collected, and return the solve to run on it.

        Raises UndeterminedError, with what to do, if there is nothing to solve.
        """
        raise NotImplementedError

    def start_collecting(self) -> Collected:
        """Begin with nothing, and return what will hold the data."""
        raise NotImplementedError

    def resumed(self) -> tuple[str, str]:
        """Called after the replay. Returns what came back, and what the user should know."""
        raise NotImplementedError

    def open_journal(self, target: Target) -> None:
        """Begin, with the data that an earlier run left unsolved."""
        self.journal = Journal(self.output_dir, target)
        self._collected = self.start_collecting()
        answer = last_answer(self.output_dir)
        solved = answer.path_of("observations.csv") if answer else None
        try:
            if (age := self.journal.resume(self._collected.replay, solved)) is not None:
                what, advice = self.resumed()
                self.get_logger().warning(
                    f"Resuming with {what} from {age:.0f} minutes ago. {self.with_commands(advice)}"
                )
        except InputError as error:
            self.get_logger().warning(
                f"Not resuming with the data in {self.journal.folder}: {error}"
            )
            self.reset()
        self.every(_SAVING_SECONDS, self.save)
        self.every(_GUIDING_SECONDS, self.guide)

    def guide(self) -> None:
        self.announcer.announce(self.advice(), answer_stands=self.result is not None)

    def save(self) -> None:
        self.guarded("saving the data", self.journal.save)()

    def reset(self, cause: str = "") -> None:
        """Set aside what was collected. The last calibration stays."""
        if cause:
            self.get_logger().warning(f"{cause}: starting again.")
        self._forget_answer()
        self._collected = self.start_collecting()
        self.journal.set_aside()
        self.images.clear()

    def solved(self, outcome: Outcome) -> None:
        """Called on the executor's thread after every solve."""

    def on_transform(self, transform: Any, static: bool) -> None:
        """Called for everything on /tf and /tf_static."""

    def common_status(self) -> dict[str, object]:
        """For /diagnostics: what a solve would now know of the robot, and how the last one ended."""
        robot = self.listener.robot()
        values: dict[str, object] = {
            "images kept": self.images.count,
            "tf edges": robot.tf.edge_count + len(robot.earlier),
            "robot_description": "yes" if robot.urdf else "no",
            "publisher": "no" if self._why_no_publisher() else "yes",
        }
        return values | result_status(self.result)

    @property
    def level(self) -> bytes:
        return LEVELS[self.result.verdict] if self.result else OK

    def trigger(self, name: str, action: Callable[[], str]) -> None:
        """A service that replies with what `action` returns, or fails with what it raises."""

        def reply(_: Any, response: Any) -> Any:
            try:
                response.success, response.message = True, action()
            except Exception as error:
                response.success, response.message = False, describe(error)
            response.message = self.with_commands(response.message)
            return response

        self.create_service(Trigger, name, reply)

    def show(self, drawing: Drawing | None) -> None:
        self._markers.publish(marker_array(drawing))

    async def solve(self) -> tuple[bool, str]:
        """Whether there is an answer, and a summary."""
        result, report, advice = None, "", self.advice()
        self.announcer.solving += 1
        try:
            robot, absent = self.listener.robot(), self._why_no_publisher()
            if self._before_this_run is not None:  # an answer is no check on the next of its kind
                robot = replace(robot, earlier=self._before_this_run)
            job = self.prepare(robot)
            job = replace(job, solve=self.images.with_evidence(job.solve))
            collected = self._collected
            self.guide()
            preamble = collected.preamble()
            with self.journal.watching() as later:
                done = await self.worker.submit(lambda: self._solve_and_save(job, robot, absent))
            if isinstance(done, Exception):
                raise done
            outcome, folder, said = done
            saved, report = folder is not None, self._report_in(folder)
            self.result = result = outcome.result
            self._moves = [finding.move for finding in result.findings if finding.move]
            if edges := fixed_edges(outcome.result):
                stamp, self._before_this_run = self.get_clock().now().to_msg(), robot.earlier
                transforms = [transform_message(e.parent, e.child, e.pose, stamp) for e in edges]
                self._calibration.publish(TFMessage(transforms=transforms))
                self.show(outcome.drawing)
            if saved and outcome.result.transforms and collected is self._collected:  # else reset
                clear = partial(self._clear_solved, job, preamble + later)
                self.guarded("clearing the solved data", clear)()
            self.solved(outcome)
            self.problem("saving the result", None if saved else said)
            success = outcome.result.verdict != "failed" and saved
            text = with_result_folder(f"{summary(result)}\n{said}", folder or self.output_dir)
        except Exception as error:
            success = False
            text = str(error) if isinstance(error, UndeterminedError) else describe(error)
        text = self.with_commands(text)
        self.get_logger().info(text)
        self.announcer.solving -= 1
        state = result.verdict if result and success else "failed"
        self.announcer.ending = Ending(state, result, text, report, advice, time.monotonic())
        self.guarded("guide", self.guide)()
        self.publish_diagnostics()
        return success, text

    def close(self) -> bool:
        self.save()
        stop_other_writers()
        return self.worker.close()

    def _clear_solved(self, job: Job, unsolved: list[Event]) -> None:
        job.saved()
        if self.journal.resumed:
            self.journal.set_aside()
        self.journal.replace(unsolved)

    def _why_no_publisher(self) -> str:
        on_this_tf = self.count_publishers(self.listener.calibrated_topic)
        if on_this_tf and self._calibration.get_subscription_count():
            return ""
        return (
            f"no publisher_node of {self.listener.static_topic} listens to "
            f"{self._calibration.topic_name} yet."
        )

    def _solve_and_save(
        self, job: Job, robot: Robot, absent: str
    ) -> tuple[Outcome, Path | None, str]:
        """The outcome, where it was saved if it was, and what to say of that."""
        outcome, folder = job.solve(), self.output_dir
        outcome = replace(outcome, result=self._with_services(outcome.result))
        if outcome.result.transforms:
            entry = broadcast_entry(outcome.result, robot.tf, self.listener.static_topic, absent)
            outcome = replace(outcome, result=outcome.result.with_details(broadcast=entry))
        try:
            if job.camera_frame and not self._given_dir:
                folder = camera_folder(folder, job.camera_frame)
            said = outcome.save(folder, report=self._report, megabytes=self.images.megabytes)
            return outcome, folder, said
        except InputError as error:
            advice = "The data are still in memory: fix that and solve again."
            return outcome, None, f"Not saved: {error}. {advice}"

    @staticmethod
    def _report_in(folder: Path | None) -> str:
        stored = StoredSolve.find(folder) if folder else None
        return str((stored and stored.path_of(REPORT_FILE)) or "")

    def _with_services(self, result: Result) -> Result:
        """With the cure for a move, and commands that can be pasted."""
        cured = [f.amended(after=_AFTER_A_MOVE) if f.move else f for f in result.findings]
        findings = [Finding(f.code, self.with_commands(f), f.move) for f in cured]
        result = replace(result, reasons=findings, findings=())
        notes = [self.with_commands(note) for note in result.details.get("notes", [])]
        return result.with_details(notes=notes) if notes else result

    def _forget_answer(self) -> None:
        self.result, self.announcer.ending, self._moves = None, None, []

    def _drop(self, views: list[Observations]) -> str:
        if self.announcer.solving:
            raise InputError("A solve is under way: wait for it to end.")
        self._collected.drop(set(views))
        self.journal.add(dropped_event(views))
        self.save()
        self._forget_answer()
        self.dropped()
        text = f"Took back {count_of_views(len(views))}, which leaves {len(self.views())}."
        self.get_logger().info(text)
        return text

    def _on_undo(self) -> str:
        if not (views := self.views()):
            raise InputError("There is no view to take back.")
        return self._drop((self.is_streaming and last_seconds(views)) or [views[-1]])

    def _on_keep_since_move(self) -> str:
        if not self._moves:
            raise InputError("No move is known. To look for one, call ~/solve.")
        if not (views := before_moves(self.views(), self._moves)):
            raise InputError("The move is not among the views that this node took.")
        return self._drop(views)

    async def _on_solve(self, _: Any, response: Any) -> Any:
        response.success, response.message = await self.solve()
        return response

    def _on_reset(self) -> str:
        self.reset()
        self.show(None)
        return "Starting again. The last calibration stays until there is a new one."
