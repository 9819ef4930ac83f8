"""When the running estimate may next be renewed."""

import time

import numpy as np

# Of a video, estimates take a quarter of the time at most, and leave the core to the tracker.
_PAUSE_PER_SECOND_WORKED = 3.0
_MIN_PAUSE_SECONDS = 1.0  # nobody reads advice faster


class Pace:
    def __init__(self) -> None:
        self._began_at = self._next_at = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next_at

    def submitted(self) -> None:
        self._next_at = np.inf

    def began(self) -> None:
        self._began_at = time.monotonic()

    def ended(self, *, pause: bool) -> None:
        self._next_at = now = time.monotonic()
        if pause:
            worked = now - self._began_at
            self._next_at += max(_MIN_PAUSE_SECONDS, _PAUSE_PER_SECOND_WORKED * worked)
