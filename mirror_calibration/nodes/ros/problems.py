"""A node's standing problems, and when to speak of them."""

import re
import textwrap
import time
from collections.abc import Callable

_STEADY_SECONDS = 1.0  # a problem that comes and goes, or is reworded, any faster is said once


class Problems:
    """By source. Each is logged when it arises, when it changes, and when it has cleared."""

    def __init__(self, warn: Callable[[str], object], inform: Callable[[str], object]) -> None:
        self._warn, self._inform = warn, inform
        self._standing: dict[str, tuple[str, str]] = {}
        self._said: dict[str, tuple[str, float]] = {}
        self._cleared_at: dict[str, float] = {}

    def __str__(self) -> str:
        return " ".join(text for text, _ in self._standing.values())

    @property
    def instruction(self) -> str:
        """That of the oldest problem that stops the work."""
        return next((asked for _, asked in self._standing.values() if asked), "")

    def set(self, source: str, text: str | None, instruction: str = "") -> None:
        if text is not None:
            self._standing[source] = text, instruction
            self._cleared_at.pop(source, None)
            self._say(source, text)
        elif self._standing.pop(source, None):
            self._cleared_at[source] = time.monotonic()

    def review(self) -> None:
        """Say what was held back. Call it about once a second."""
        for source, (text, _) in self._standing.items():
            self._say(source, text)
        for source, since in list(self._cleared_at.items()):
            if time.monotonic() - since > _STEADY_SECONDS:
                del self._cleared_at[source]
                first = re.split(r"(?<=\w)[.,;] ", self._said.pop(source)[0])[0].rstrip(".")
                self._inform(f"Cleared: {textwrap.shorten(first, 70, placeholder=' ...')}.")

    def _say(self, source: str, text: str) -> None:
        said, when = self._said.get(source, ("", -float("inf")))
        alike = without_numbers(said) == without_numbers(text)
        if said != text and time.monotonic() - when > _STEADY_SECONDS * (10 if alike else 1):
            self._said[source] = text, time.monotonic()
            self._warn(text)


def without_numbers(text: str) -> str:
    return re.sub(r"[-+]?\d[\d.]*", "", text)
