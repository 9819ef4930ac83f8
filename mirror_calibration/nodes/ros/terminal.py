"""Guidance as lines of a log, which is all that `ros2 launch` passes on."""

import os
import sys
from collections.abc import Callable, Sequence

from mirror_calibration.nodes.ros.guidance import Guidance
from mirror_calibration.nodes.ros.problems import without_numbers

# Per state: what sets it apart with no colour, and its ANSI style.
_LOOKS = {
    "waiting": ("..", "1;33"),
    "collecting": (">>", "1"),
    "ready": ("OK", "1;32"),
    "solving": ("..", "1"),
    "good": ("==== GOOD ====", "1;30;42"),
    "weak": ("???? WEAK ????", "1;30;43"),
    "failed": ("XXXX FAILED XXXX", "1;37;41"),
}
_BUSY_SECONDS, _IDLE_SECONDS = 5.0, 30.0  # between lines that repeat an instruction
_BAR = 10


def wants_colour() -> bool:
    """`ros2 launch` pipes a node's output, so our launch files set CLICOLOR_FORCE on a terminal."""
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return False
    return sys.stderr.isatty() or os.environ.get("CLICOLOR_FORCE", "0") != "0"


class Terminal:
    """Writes an instruction when it changes, and again now and then. A remark is written once."""

    def __init__(self, write: Callable[[str], object], *, colour: bool) -> None:
        self._write, self._colour = write, colour
        self._shown, self._shown_at, self._views = ("", ""), 0.0, 0
        self._remarks: set[str] = set()

    def show(
        self, guidance: Guidance, now: float, views: int, command: str, remarks: Sequence[str]
    ) -> None:
        """`command` carries out the instruction, if one does."""
        if self._views and not views:
            self._remarks, self._views = set(), 0
        for remark in remarks:
            if without_numbers(remark) not in self._remarks:
                self._remarks.add(without_numbers(remark))
                self._write(f"   {remark}")
        is_new = (guidance.state, guidance.message) != self._shown
        busy = views != self._views and guidance.state == "collecting"
        if is_new or now - self._shown_at >= (_BUSY_SECONDS if busy else _IDLE_SECONDS):
            self._shown = guidance.state, guidance.message
            self._shown_at, self._views = now, views
            self._write(self._line(guidance) + (f"\n   {command}" if command else ""))

    def _line(self, guidance: Guidance) -> str:
        mark, style = _LOOKS[guidance.state]
        text = f"{mark} {guidance.message:<52}"
        text = f"\x1b[{style}m{text}\x1b[0m" if self._colour else text
        bar = "#" * int(guidance.progress * _BAR)
        return f"{text} [{bar:-<{_BAR}}] {guidance.status}"
