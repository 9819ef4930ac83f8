"""The solver's guidance, as the DiagnosticStatus on `guidance` that the tracker draws."""

import json

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus

from mirror_calibration.nodes.ros.base import OK, status_message
from mirror_calibration.report.overlay import Hints

TOPIC = "guidance"


def hints_message(hints: Hints) -> DiagnosticStatus:
    values = {
        "coverage": json.dumps([outline.round().tolist() for outline in hints.coverage]),
        "goal": json.dumps(hints.goal.round().tolist()),
    }
    return status_message(OK, TOPIC, "\n".join(hints.lines), values)


def hints_from_message(message: DiagnosticStatus) -> Hints:
    values = {pair.key: json.loads(pair.value) for pair in message.values}
    goal, *coverage = (
        np.nan_to_num(np.array(outline, float)).reshape(-1, 2)
        for outline in (values.get("goal", []), *values.get("coverage", []))
    )
    return Hints(
        message.message.splitlines(), [outline for outline in coverage if len(outline)], goal
    )
