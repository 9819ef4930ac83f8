"""What the tracker draws of `guidance`: its words, and the outlines that it also carries."""

import json
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from mirror_calibration.nodes.ros.base import LATCHED, OK, BaseNode
from mirror_calibration.nodes.ros.guidance import STALE_SECONDS, TOPIC
from mirror_calibration.report.overlay import Hints


class HintsInput:
    def __init__(self, node: BaseNode) -> None:
        self._hints, self._heard_at = Hints(), float("inf")
        node.create_subscription(DiagnosticStatus, TOPIC, node.guarded(TOPIC, self._take), LATCHED)

    @property
    def latest(self) -> Hints:
        stale = time.monotonic() - self._heard_at > STALE_SECONDS
        return Hints(["The solver has stopped."]) if stale else self._hints

    def _take(self, message: DiagnosticStatus) -> None:
        self._hints, self._heard_at = hints_from_message(message), time.monotonic()


def outline_values(hints: Hints) -> list[KeyValue]:
    coverage = [outline.round().tolist() for outline in hints.coverage]
    outlines = {"coverage": coverage, "goal": hints.goal.round().tolist()}
    return [KeyValue(key=key, value=json.dumps(value)) for key, value in outlines.items()]


def hints_message(hints: Hints) -> DiagnosticStatus:
    text = "\n".join(hints.lines)
    return DiagnosticStatus(level=OK, name=TOPIC, message=text, values=outline_values(hints))


def hints_from_message(message: DiagnosticStatus) -> Hints:
    """The instruction is the first line, and the status the last."""
    values = {pair.key: pair.value for pair in message.values}
    outlines = json.loads(values.get("goal", "[]")), *json.loads(values.get("coverage", "[]"))
    goal, *coverage = (np.nan_to_num(np.array(each, float)).reshape(-1, 2) for each in outlines)
    lines = [*message.message.splitlines(), *values.get("status", "").splitlines()]
    return Hints(lines, [outline for outline in coverage if len(outline)], goal)
