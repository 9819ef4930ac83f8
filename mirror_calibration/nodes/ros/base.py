"""What every node does: forgiving parameters, guarded callbacks, and /diagnostics."""

import re
import sys
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.formats.documents import Section, pose_of_six
from mirror_calibration.formats.text import user_path
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import Result
from mirror_calibration.nodes.ros.problems import Problems
from mirror_calibration.nodes.ros.spelling import as_written
from mirror_calibration.options import declared_options, field_values
from mirror_calibration.report.commands import as_installed

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
LEVELS = {"good": OK, "weak": WARN, "failed": ERROR}
Value = TypeVar("Value", bool, int, float, str)
Options = TypeVar("Options")


def status_message(
    level: bytes, name: str, text: str, values: Mapping[str, object]
) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticStatus(level=level, name=name, message=text, values=pairs)


def result_status(result: Result | None) -> dict[str, object]:
    if not result:
        return {}
    codes = " ".join(result.codes)
    return {"verdict": result.verdict, "reasons": " ".join(result.reasons), "findings": codes}


class BaseNode(Node):
    """Subclasses read their parameters in `__init__`, and override `status`.

    Parameters are read-only, but for those put among the `tunable` before they are first read.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._problems = Problems(self.get_logger().warning, self.get_logger().info)
        self.tunable: set[str] = set()
        self._proposed: dict[str, Any] = {}
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self._skipped: Counter[str] = Counter()
        self._names_checked = False
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.every(1.0, self.publish_diagnostics)

    def parameter(self, name: str, default: Value, description: str = "") -> Value:
        """A parameter of the default's type: `1` does for `1.0`, and `"2"` for `2`.

        An empty text, which is how a launch file says nothing, stands for a switch's default.
        """
        value, key = self._declared(name, default, description), f"parameter {name}"
        if isinstance(default, bool) and value == "":
            return default
        if isinstance(default, str) and isinstance(value, int | float):
            value = as_written(name, value, sys.argv)
        section = Section({key: value})
        readers: dict[type, Callable[[str], Any]] = {
            bool: section.flag, int: section.integer, float: section.number, str: section.text
        }  # fmt: skip
        return readers[type(default)](key) if key in section else default

    def numbers(self, name: str, count: int, description: str) -> Floats | None:
        """An optional parameter of `count` numbers, as a list or as one text such as "1 2.5"."""
        value, key = self._declared(name, "", description), f"parameter {name}"
        items = (
            re.findall(r"[^\s,\[\]]+", value)
            if isinstance(value, str)
            else np.ravel(value).tolist()
        )
        return Section({key: items}).array(key, count) if items else None

    def options(self, kind: type[Options], **others: Any) -> Options:
        """The dataclass as its parameters set it, with `others` for further fields."""
        given: dict[str, Any] = {}
        for name, option in declared_options(kind).items():
            description = f"{option.help} ({option.unit})" if option.unit else option.help
            if option.parameter and option.default is None:
                number = self.numbers(name, 1, description)
                given[name] = None if number is None else float(number[0])
            elif option.parameter:
                default = "" if option.inferred else option.default
                given[name] = self.parameter(name, default, description)
        return kind(**(field_values(given) | others))

    def tune(self) -> None:
        """Read the `tunable` parameters again. Raises InputError before it changes anything."""

    def service_command(self, name: str) -> str:
        """What to paste to call one of this node's Trigger services."""
        return f"ros2 service call {self.resolve_service_name(f'~/{name}')} std_srvs/srv/Trigger"

    def with_commands(self, text: str) -> str:
        """With each "call ~/service" spelt out."""

        def spelt(found: re.Match[str]) -> str:
            return f"{'Run' if found[1] == 'C' else 'run'} `{self.service_command(found[2])}`"

        return re.sub(r"\b([Cc])all (?:the solver's )?~/(\w+)", spelt, as_installed(text))

    def rough_pose(self) -> Pose | None:
        six = self.numbers("rough_pose", 6, "the camera in the map, roughly: x y z roll pitch yaw")
        return None if six is None else pose_of_six(six.tolist(), "rough_pose")

    def optional_path(self, name: str, description: str) -> Path | None:
        text = self.parameter(name, "", description)
        return user_path(text) if text else None

    def path(self, name: str, description: str) -> Path:
        if path := self.optional_path(name, description):
            return path
        raise InputError(f"the parameter {name} is required: {description}{self._mistyped(name)}")

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """By the wall clock, so that it runs while simulated time stands still."""
        self.create_timer(
            seconds,
            self.guarded(callback.__name__, callback),
            clock=Clock(clock_type=ClockType.STEADY_TIME),
        )

    def guarded(
        self, source: str, callback: Callable[..., None], instruction: str = ""
    ) -> Callable[..., None]:
        """`callback`, with any error reported under `source` instead of ending the node."""

        # rclpy counts a callback's parameters to decide what to pass it.
        def call(message: Any = None) -> None:
            try:
                callback(*([] if message is None else [message]))
            except Exception as error:
                if message is not None:
                    self._skipped[source] += 1
                self.problem(source, f"{source}: {describe(error)}", instruction)
            else:
                self.problem(source, None)

        return call

    def problem(self, source: str, text: str | None, instruction: str = "") -> None:
        """Set or clear a standing problem, which is logged, and is on /diagnostics.

        One that stops the work has a short `instruction`.
        """
        self._problems.set(source, text and self.with_commands(text), instruction)

    @property
    def problems(self) -> str:
        return str(self._problems)

    @property
    def blocked(self) -> str:
        """What to do about a problem that stops the work, if there is one."""
        return self._problems.instruction

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        return OK, "running", {}

    def publish_diagnostics(self) -> None:
        self._check_parameter_names()
        self._problems.review()
        level, text, values = self.status()
        values = {**values, **{f"skipped: {source}": n for source, n in self._skipped.items()}}
        text = self.with_commands(text)
        if self.problems:
            level, text = max(level, WARN), f"{self.problems} {text}"
        message = DiagnosticArray(
            status=[status_message(level, self.get_fully_qualified_name(), text, values)]
        )
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def close(self) -> bool:
        """Called once at a clean stop. False if background work is still running."""
        return True

    def _declared(self, name: str, default: object, description: str) -> Any:
        if not self.has_parameter(name):
            descriptor = ParameterDescriptor(
                description=description, dynamic_typing=True, read_only=name not in self.tunable
            )
            self.declare_parameter(name, default, descriptor)
        return self._proposed.get(name, self.get_parameter(name).value)

    def _on_set_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        declared = [each for each in parameters if self.has_parameter(each.name)]
        self._proposed = {each.name: each.value for each in declared if each.name in self.tunable}
        try:
            if unset := [name for name, value in self._proposed.items() if value is None]:
                raise InputError(f"parameter {unset[0]} needs a value")
            if self._proposed:
                self.tune()
                changes = ", ".join(f"{name} is {value}" for name, value in self._proposed.items())
                self.get_logger().info(f"From now on, {changes}.")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        finally:
            self._proposed = {}
        return SetParametersResult(successful=True)

    def _undeclared(self) -> list[str]:
        return [name for name in self._parameter_overrides if not self.has_parameter(name)]

    def _mistyped(self, name: str) -> str:
        near = [given for given in self._undeclared() if suggestion(given, [name], only_close=True)]
        return f" (given: {near[0]!r})" if near else ""

    def _check_parameter_names(self) -> None:
        """Only near misses: a `/**` section may hold other nodes' parameters."""
        if not self._names_checked:
            self._names_checked = True
            for name in self._undeclared():
                if hint := suggestion(
                    name, list(self.get_parameters_by_prefix("")), only_close=True
                ):
                    self.problem(name, f"Unknown parameter {name!r}; {hint}")


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
