"""How one camera's images arrive: how fast, whether they show the target, and of one camera."""

from collections import deque

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.sources.views import View

_WINDOW_SECONDS = 5.0
_BLIND_SECONDS = 1.5  # a blurred frame or two is no loss
_MAX_CHANGES = 2  # within the window: a driver that restarts changes once, and perhaps back


class Feed:
    """Times are those of arrival, in seconds on any steady clock."""

    def __init__(self) -> None:
        self._arrivals: deque[float] = deque(maxlen=1000)
        self._changes: deque[float] = deque(maxlen=_MAX_CHANGES + 1)
        self._seen_at = -float("inf")
        self._source: tuple[str, Camera] | None = None
        self._change = ""

    def note(self, view: View, now: float) -> None:
        self._arrivals.append(now)
        if not view.detection:
            return
        self._seen_at, before, self._source = now, self._source, (view.frame_id, view.camera)
        if before and before != self._source:
            self._changes.append(now)
            first, second = sorted([before[0], view.frame_id])
            self._change = (
                "The intrinsics keep changing"
                if first == second
                else f"The images' frame_id keeps changing, between {first!r} and {second!r}"
            )

    def rate(self, now: float) -> float:
        """Images a second. It falls away once they are overdue."""
        recent = [time for time in self._arrivals if now - time < _WINDOW_SECONDS]
        if len(recent) < 2:
            return len(recent) / _WINDOW_SECONDS
        return (len(recent) - 1) / max(now - recent[0], 1 / len(recent))

    @property
    def is_blind(self) -> bool:
        """Whether there has been no target yet, or the latest images have long been without it."""
        return not self._arrivals or self._arrivals[-1] - self._seen_at > _BLIND_SECONDS

    def unsteadiness(self, now: float) -> str:
        """What keeps changing, if anything does."""
        often = len(self._changes) > _MAX_CHANGES and now - self._changes[0] < _WINDOW_SECONDS
        return self._change if often else ""
