"""What the node and the server share. Each has a thread of its own, and neither waits for the other."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import NamedTuple

from mirror_calibration.nodes.ros.guidance import STALE_SECONDS, Guidance

ACTIONS = ("solve", "undo", "reset", "next_placement", "keep_since_move")
MOST_CLIENTS = 4
_CLIENT_SECONDS = 5.0


class Picture(NamedTuple):
    jpeg: bytes = b""
    number: int = 0
    time: float = float("-inf")


class Press(NamedTuple):
    """A button's action, and the future of whether it worked and what the solver said."""

    action: str
    reply: "Future[tuple[bool, str]]"


@dataclass(eq=False)
class Session:
    """Values are replaced whole, so they need no lock. `wake` tells the node of `presses`."""

    wake: Callable[[], None]
    presses: "SimpleQueue[Press]" = field(default_factory=SimpleQueue)
    guidance: Guidance | None = None
    heard: float = float("-inf")
    picture: Picture = field(default_factory=Picture)
    camera: str = ""
    _clients: dict[str, float] = field(default_factory=dict)

    @property
    def solver_is_there(self) -> bool:
        return time.monotonic() - self.heard < STALE_SECONDS

    @property
    def clients(self) -> dict[str, float]:
        """The pages that are open, and when each last asked."""
        since = time.monotonic() - _CLIENT_SECONDS
        return {name: asked for name, asked in self._clients.items() if asked > since}

    def admit(self, client: str) -> bool:
        clients = self.clients | {client: time.monotonic()}
        if len(clients) > MOST_CLIENTS:
            return False
        self._clients = clients
        return True

    def press(self, action: str) -> "Future[tuple[bool, str]]":
        press = Press(action, Future())
        self.presses.put(press)
        self.wake()
        return press.reply

    def state(self) -> dict[str, object]:
        """For the page. Of the report, it learns only whether there is one."""
        guidance = self.guidance or Guidance("", "waiting")
        texts = ("message", "state", "step", "status", "summary", "service")
        return {name: getattr(guidance, name) for name in texts} | {
            "solver": "there" if self.solver_is_there else "gone" if self.guidance else "awaited",
            "progress": min(1.0, max(0.0, guidance.progress)),
            "report": bool(guidance.report),
            "camera": self.camera,
            "live": time.monotonic() - self.picture.time < STALE_SECONDS,
        }
