"""What every node that collects data and solves on request does."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.formats.result import RESULT_FILE
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.nodes.ros.base import ERROR, LATCHED, OK, WARN, BaseNode, describe
from mirror_calibration.nodes.ros.markers import marker_array
from mirror_calibration.nodes.ros.messages import transform_message
from mirror_calibration.nodes.ros.worker import Worker
from mirror_calibration.report.drawing import Drawing
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.summary import summary

LEVELS = {"good": OK, "weak": WARN, "failed": ERROR}


class SolvingNode(BaseNode):
    """Gives `~/solve`, `~/reset`, `calibration`, `~/markers` and `output_dir`.

    Subclasses supply `prepare` and `reset`.
    """

    def __init__(self, name: str, tolerance: Tolerance) -> None:
        super().__init__(name)
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
        default = home / "mirror_calibration" / self.get_fully_qualified_name().lstrip("/")
        self.output_dir = self.optional_path("output_dir", "where results go") or default
        self.tolerance = self.tolerance_parameters(tolerance)
        self._report = self.parameter("report", True, "write report.html")
        self.result: Result | None = None
        self.worker = Worker(self)
        self._calibration = self.create_publisher(TFMessage, "calibration", LATCHED)
        self._markers = self.create_publisher(MarkerArray, "~/markers", LATCHED)
        self.create_service(
            Trigger, "~/solve", self._on_solve, callback_group=ReentrantCallbackGroup()
        )
        self.trigger("~/reset", self._on_reset)

    def prepare(self) -> Callable[[], Outcome]:
        """Copy what was collected, and return the solve to run on it off the executor's thread.

        Raises UndeterminedError, with what to do, if there is nothing to solve.
        """
        raise NotImplementedError

    def reset(self) -> None:
        """Forget what was collected. The last calibration stays."""
        raise NotImplementedError

    def to_broadcast(self, result: Result) -> Sequence[Transform]:
        return [transform for transform in result.transforms if not transform.unobserved]

    def solved(self, outcome: Outcome, *, saved: bool) -> None:
        """Called on the executor's thread after every solve."""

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
            job = self.prepare()
            done = await self.worker.submit(lambda: self._solve_and_save(job))
            if isinstance(done, Exception):
                raise done
            outcome, unsaved = done
            self.result = outcome.result
            stamp = self.get_clock().now().to_msg()
            transforms = [
                transform_message(t.parent, t.child, t.pose, stamp)
                for t in self.to_broadcast(outcome.result)
            ]
            if transforms:
                self._calibration.publish(TFMessage(transforms=transforms))
                self.show(outcome.drawing)
            self.solved(outcome, saved=not unsaved)
            self.problem("saving", unsaved)
            success = outcome.result.verdict != "failed" and not unsaved
            text = (
                f"{summary(outcome.result)}\n{unsaved or f'Wrote {self.output_dir / RESULT_FILE}'}"
            )
        except Exception as error:
            success, text = (
                False,
                str(error) if isinstance(error, UndeterminedError) else describe(error),
            )
        self.get_logger().info(text)
        self.publish_diagnostics()
        return success, text

    def close(self) -> bool:
        return self.worker.close()

    def _solve_and_save(self, job: Callable[[], Outcome]) -> tuple[Outcome, str | None]:
        outcome = job()
        try:
            outcome.save(self.output_dir, report=self._report)
        except InputError as error:
            return (
                outcome,
                f"Not saved: {error}. The data are still in memory: fix that and solve again.",
            )
        return outcome, None

    async def _on_solve(self, _: Any, response: Any) -> Any:
        response.success, response.message = await self.solve()
        return response

    def _on_reset(self) -> str:
        self.result = None
        self.reset()
        self.show(None)
        return "Starting again. The last calibration stays until there is a new one."
