"""What every node that collects data and solves on request does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.formats.atomic import stop_other_writers
from mirror_calibration.formats.default_folders import camera_folder, home_folder
from mirror_calibration.formats.session import SessionStore
from mirror_calibration.formats.solves import last_answer
from mirror_calibration.model.result import Result
from mirror_calibration.nodes.ros.base import ERROR, LATCHED, OK, WARN, BaseNode, describe
from mirror_calibration.nodes.ros.markers import marker_array
from mirror_calibration.nodes.ros.messages import transform_message
from mirror_calibration.nodes.ros.robot import RobotListener
from mirror_calibration.nodes.ros.worker import Worker
from mirror_calibration.report.attachment import broadcast_entry, fixed_edges
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Edge, Robot
from mirror_calibration.report.summary import summary

LEVELS = {"good": OK, "weak": WARN, "failed": ERROR}


@dataclass(frozen=True, eq=False)
class Job:
    """`solve` runs off the executor's thread, and `saved` on it once an answer is on disk.

    `camera_frame` is the camera that it is for, if there is only one.
    """

    solve: Callable[[], Outcome]
    saved: Callable[[], None]
    camera_frame: str = ""


class SolvingNode(BaseNode):
    """Gives `~/solve`, `~/reset`, `calibration`, `~/markers` and `output_dir`.

    Subclasses supply `prepare` and `reset`.
    """

    def __init__(self, name: str, tolerance: Tolerance) -> None:
        super().__init__(name)
        self._given_dir = self.optional_path("output_dir", "where results go")
        default = home_folder() / self.get_fully_qualified_name().lstrip("/")
        self.output_dir = self._given_dir or default
        self.store = SessionStore(self.output_dir)
        self.tolerance = self.tolerance_parameters(tolerance)
        self._report = self.parameter("report", True, "write report.html")
        self.result: Result | None = None
        self.worker = Worker(self)
        self.listener = RobotListener(self, self.on_transform)
        self._before_this_run: Sequence[Edge] | None = None
        self._calibration = self.create_publisher(TFMessage, "calibration", LATCHED)
        self._markers = self.create_publisher(MarkerArray, "~/markers", LATCHED)
        self.create_service(
            Trigger, "~/solve", self._on_solve, callback_group=ReentrantCallbackGroup()
        )
        self.trigger("~/reset", self._on_reset)

    def prepare(self, robot: Robot) -> Job:
        """Copy what was collected, and return the solve to run on it.

        Raises UndeterminedError, with what to do, if there is nothing to solve.
        """
        raise NotImplementedError

    def reset(self) -> None:
        """Forget what was collected. The last calibration stays."""
        raise NotImplementedError

    def solved(self, outcome: Outcome) -> None:
        """Called on the executor's thread after every solve."""

    def on_transform(self, transform: Any, static: bool) -> None:
        """Called for everything on /tf and /tf_static."""

    def robot_status(self) -> dict[str, object]:
        """For /diagnostics: what a solve would now know of the robot."""
        robot = self.listener.robot()
        return {
            "tf edges": robot.tf.edge_count + len(robot.earlier),
            "robot_description": "yes" if robot.urdf else "no",
            "publisher": "no" if self._why_no_publisher() else "yes",
        }

    def solved_file(self, name: str) -> Path | None:
        """An input of the last answer. Version 0.1.0 left such data in `collected/` as well."""
        answer = last_answer(self.output_dir)
        return answer.path_of(name) if answer else None

    def trigger(self, name: str, action: Callable[[], str]) -> None:
        """A service that replies with what `action` returns, or fails with what it raises."""

        def reply(_: Any, response: Any) -> Any:
            try:
                response.success, response.message = True, action()
            except Exception as error:
                response.success, response.message = False, describe(error)
            return response

        self.create_service(Trigger, name, reply)

    def show(self, drawing: Drawing | None) -> None:
        self._markers.publish(marker_array(drawing))

    async def solve(self) -> tuple[bool, str]:
        """Whether there is an answer, and a summary."""
        try:
            robot, absent = self.listener.robot(), self._why_no_publisher()
            if self._before_this_run is not None:  # an answer is no check on the next of its kind
                robot = replace(robot, earlier=self._before_this_run)
            job = self.prepare(robot)
            done = await self.worker.submit(lambda: self._solve_and_save(job, robot, absent))
            if isinstance(done, Exception):
                raise done
            outcome, saved, said = done
            self.result = outcome.result
            if edges := fixed_edges(outcome.result):
                stamp, self._before_this_run = self.get_clock().now().to_msg(), robot.earlier
                transforms = [transform_message(e.parent, e.child, e.pose, stamp) for e in edges]
                self._calibration.publish(TFMessage(transforms=transforms))
                self.show(outcome.drawing)
            if saved and outcome.result.transforms:
                self.guarded("clearing the solved data", job.saved)()
            self.solved(outcome)
            self.problem("saving the result", None if saved else said)
            success = outcome.result.verdict != "failed" and saved
            text = f"{summary(outcome.result)}\n{said}"
        except Exception as error:
            success, text = (
                False,
                str(error) if isinstance(error, UndeterminedError) else describe(error),
            )
        self.get_logger().info(text)
        self.publish_diagnostics()
        return success, text

    def close(self) -> bool:
        stop_other_writers()
        return self.worker.close()

    def _why_no_publisher(self) -> str:
        on_this_tf = self.count_publishers(self.listener.calibrated_topic)
        if on_this_tf and self._calibration.get_subscription_count():
            return ""
        return (
            f"no publisher_node of {self.listener.static_topic} listens to "
            f"{self._calibration.topic_name} yet."
        )

    def _solve_and_save(self, job: Job, robot: Robot, absent: str) -> tuple[Outcome, bool, str]:
        """The outcome, whether it was saved, and what to say of that."""
        outcome, folder = job.solve(), self.output_dir
        if outcome.result.transforms:
            entry = broadcast_entry(outcome.result, robot.tf, self.listener.static_topic, absent)
            outcome = replace(outcome, result=outcome.result.with_details(broadcast=entry))
        try:
            if job.camera_frame and not self._given_dir:
                folder = camera_folder(folder, job.camera_frame)
            return outcome, True, outcome.save(folder, report=self._report)
        except InputError as error:
            advice = "The data are still in memory: fix that and solve again."
            return outcome, False, f"Not saved: {error}. {advice}"

    async def _on_solve(self, _: Any, response: Any) -> Any:
        response.success, response.message = await self.solve()
        return response

    def _on_reset(self) -> str:
        self.result = None
        self.reset()
        self.show(None)
        return "Starting again. The last calibration stays until there is a new one."
