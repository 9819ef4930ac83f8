"""The `guidance` topic: what a collecting node asks of the user, for any display."""

from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

TOPIC = "guidance"
STALE_SECONDS = 3.0
"""Guidance comes at least once a second. Older than this, its node has stopped."""

_LEVELS = {
    "waiting": DiagnosticStatus.WARN,
    "weak": DiagnosticStatus.WARN,
    "failed": DiagnosticStatus.ERROR,
}


@dataclass(frozen=True)
class Guidance:
    """One instruction, and how far the work has come.

    `state` is waiting, collecting, ready, solving, good, weak or failed. `progress` runs from 0 to
    1, towards `good`. `step` rises when the user has done what was asked. `summary` and `report`
    are the last solve's text and the path of its report. `node` is the fully qualified name, under
    which the services `solve`, `undo` and `reset` lie. `service` is the one there, if any, that the
    instruction asks for.
    """

    message: str
    state: str = "collecting"
    progress: float = 0.0
    step: int = 0
    status: str = ""
    summary: str = ""
    report: str = ""
    node: str = ""
    service: str = ""

    def to_message(self) -> DiagnosticStatus:
        values = {
            "state": self.state,
            "progress": f"{self.progress:.2f}",
            "step": str(self.step),
            "status": self.status,
            "summary": self.summary,
            "report": self.report,
            "service": self.service,
        }
        return DiagnosticStatus(
            level=_LEVELS.get(self.state, DiagnosticStatus.OK),
            name=self.node,
            message=self.message,
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "Guidance":
        """Raises ValueError if `progress` or `step` is no number."""
        values = {pair.key: pair.value for pair in message.values}
        return cls(
            message=message.message,
            state=values.get("state", "waiting"),
            progress=float(values.get("progress", 0)),
            step=int(values.get("step", 0)),
            status=values.get("status", ""),
            summary=values.get("summary", ""),
            report=values.get("report", ""),
            node=message.name,
            service=values.get("service", ""),
        )
