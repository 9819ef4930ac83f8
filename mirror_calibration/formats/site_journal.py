"""A live recording on disk, in parts, so that saving takes no longer as the drive goes on."""

import json
from collections.abc import Callable, Sequence

from mirror_calibration.errors import InputError
from mirror_calibration.formats.session import SessionStore
from mirror_calibration.formats.target import target_text
from mirror_calibration.formats.text import naming
from mirror_calibration.model.target import Target
from mirror_calibration.network.recording import Event

_EVENTS_A_PART = 2000
_TARGET_FILE = "target.yaml"


class Journal:
    """`target` is the robot's: sightings of another pattern are not resumed.

    It begins with the events `first`. Nothing is saved of a drive that no camera has seen.
    """

    def __init__(self, store: SessionStore, target: Target, first: Sequence[Event] = ()) -> None:
        self._store, self._pattern = store, target_text(Target(target.pattern))
        self._part = self._saved = 0
        self._lines: list[str] = []
        self._seen = False
        for event in first:
            self.add(event)

    def add(self, event: Event) -> None:
        self._lines.append(json.dumps(event))
        self._seen |= event[0] == "image"

    def save(self) -> None:
        """If the disk refuses, nothing is forgotten."""
        if len(self._lines) > self._saved and (self._seen or self._part):
            first = {_TARGET_FILE: self._pattern} if not self._part and not self._saved else {}
            self._store.save({**first, self._name: "\n".join(self._lines)})
            self._saved = len(self._lines)
            if self._saved >= _EVENTS_A_PART:
                self._part, self._saved, self._lines = self._part + 1, 0, []

    def resume(self, replay: Callable[[Event], None]) -> float | None:
        """How many minutes old the last part is; None if there is none."""
        age = None
        while self._store.holds(self._name):
            with naming(self._name):
                if (self._store.folder / _TARGET_FILE).read_text("utf-8") != self._pattern:
                    raise InputError("it is of another target")
                try:
                    for line in (self._store.folder / self._name).read_text("utf-8").splitlines():
                        replay(json.loads(line))
                except (ValueError, LookupError, TypeError) as error:
                    raise InputError(str(error)) from None
            age, self._part = self._store.age_minutes(self._name), self._part + 1
        return age

    @property
    def _name(self) -> str:
        return f"part_{self._part:05d}.jsonl"
