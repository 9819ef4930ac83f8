"""Puts a collecting node's advice, problems and last solve into one instruction, and gives it out."""

import time
from dataclasses import dataclass, replace

from diagnostic_msgs.msg import DiagnosticStatus

from mirror_calibration.model.result import Result
from mirror_calibration.nodes.ros.base import LATCHED, BaseNode
from mirror_calibration.nodes.ros.guidance import TOPIC, Guidance
from mirror_calibration.nodes.ros.hints import outline_values
from mirror_calibration.nodes.ros.terminal import Terminal, wants_colour
from mirror_calibration.report.advice import NEARLY, Advice
from mirror_calibration.report.overlay import Hints
from mirror_calibration.sources.feed import Feed
from mirror_calibration.sources.views import View

KEEP_SINCE_MOVE = "keep_since_move"
_VERDICT_SECONDS = 5.0  # for which it shows, whatever is collected meanwhile
_VERDICTS = {
    "good": "Solved: good. You are done.",
    "weak": "Solved, but weak: read why before you use it.",
    "failed": "No answer: read why, then go on.",
}
_TWO_SOURCES = ": two cameras may publish on one topic. No views are taken meanwhile."


@dataclass(frozen=True, eq=False)
class Ending:
    """Of a solve: its `result`, if it came to one, and what was said. `advice` is as it began."""

    state: str
    result: Result | None
    summary: str
    report: str
    advice: Advice
    at: float


class Announcer:
    """`solving` counts the solves under way, and `ending` is the last one's."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticStatus, TOPIC, LATCHED)
        self._terminal = Terminal(lambda line: node.get_logger().info(line), colour=wants_colour())
        self._feeds: dict[str, Feed] = {}
        self._step = self._done = 0
        self._state = ""
        self._passed: Ending | None = None
        self.solving = 0
        self.ending: Ending | None = None

    def hear(self, view: View, camera: str = "") -> bool:
        """Give it every view that arrives. False for one that must not be used."""
        feed, now = self._feeds.setdefault(camera, Feed()), time.monotonic()
        feed.note(view, now)
        return not feed.unsteadiness(now)

    def sees_target(self, camera: str = "") -> bool:
        return camera in self._feeds and not self._feeds[camera].is_blind

    def announce(self, advice: Advice, *, answer_stands: bool) -> None:
        """`answer_stands` unless what was collected since has made the last answer obsolete."""
        now, node, ending = time.monotonic(), self._node, self.ending
        self._check_feeds(now)
        solved = None
        if self.solving:
            advice = replace(
                advice, instruction="Solving: one moment.", state="solving", service=""
            )
        elif ending and self._still_shows(ending, advice, now, answer_stands=answer_stands):
            advice, solved = _after(ending, advice), ending.result
        elif node.blocked and advice.state != "ready":
            advice = replace(advice, instruction=node.blocked, state="waiting", service="")
        finished = advice.state in ("ready", "good")
        self._step += advice.done > self._done or (finished and advice.state != self._state)
        self._done, self._state = advice.done, advice.state
        guidance = Guidance(
            advice.instruction,
            advice.state,
            1.0 if finished else min(advice.progress, NEARLY),
            self._step,
            advice.status(sum(feed.rate(now) for feed in self._feeds.values()), solved),
            ending.summary if ending else "",
            ending.report if ending else "",
            node.get_fully_qualified_name(),
            advice.service,
        )
        message = guidance.to_message()
        message.values = [*message.values, *outline_values(advice.hints)]
        self._publisher.publish(message)
        command = node.service_command(advice.service) if advice.service else ""
        remarks = [node.with_commands(remark) for remark in advice.remarks]
        self._terminal.show(guidance, now, advice.views, command, remarks)

    def _still_shows(
        self, ending: Ending, advice: Advice, now: float, *, answer_stands: bool
    ) -> bool:
        """Until the user works on. Views taken as they put the mirror down are no such work."""
        if now - ending.at < _VERDICT_SECONDS or (answer_stands and ending.state == "good"):
            return True
        newly_ready = advice.state == "ready" != ending.advice.state and ending.state != "good"
        goes_on = advice.views != ending.advice.views and (
            advice.state == "collecting" or newly_ready
        )
        if goes_on or not ending.result:
            self._passed = ending
        return ending is not self._passed

    def _check_feeds(self, now: float) -> None:
        for camera, feed in self._feeds.items():
            what, whose = feed.unsteadiness(now), f"{camera}: " if camera else ""
            self._node.problem(
                f"source of {camera}",
                f"{whose}{what}{_TWO_SOURCES}" if what else None,
                "The camera keeps changing: give each its own topic.",
            )


def _after(ending: Ending, advice: Advice) -> Advice:
    moved = ending.result and any(finding.move for finding in ending.result.findings)
    return replace(
        advice,
        instruction="Something moved: keep the views since." if moved else _VERDICTS[ending.state],
        state=ending.state,
        progress=1.0 if advice.state == "ready" else advice.progress,
        service=KEEP_SINCE_MOVE if moved else "",
        hints=Hints(coverage=advice.hints.coverage),
    )
