"""Encoded images within a number of bytes, spread over all the views."""

from collections import Counter
from math import ceil

MEGABYTES = 200.0  # by default
Key = tuple[str, str]  # a set of views, and an image's name
RUN = 5  # frames that are kept together, so that a hand-held mirror's speed can still be told


class ImageStore:
    """Once it is full, it holds every second run of each set's views, then every fourth, and so on.

    Where the number of views is `expected`, it thins from the start, which spares encoding them.
    """

    def __init__(self, megabytes: float, expected: int = 0) -> None:
        self._limit, self._expected = megabytes * 1e6, expected
        self.images: dict[Key, bytes] = {}
        self._runs: dict[Key, int] = {}
        self._counts: Counter[str] = Counter()
        self._step, self._size = 1, 0

    def wants(self, key: Key) -> bool:
        """Ask of each view in turn."""
        if key in self._runs or not self._limit:
            return False
        run = self._counts[key[0]] // RUN
        self._counts[key[0]] += 1
        if run % self._step == 0:
            self._runs[key] = run
        return key in self._runs

    def add(self, key: Key, content: bytes) -> None:
        """One that is no longer wanted is dropped."""
        if key not in self._runs or key in self.images:
            return
        if self._expected and not self.images:
            self._step = max(ceil(self._expected * len(content) / self._limit), 1)
        self.images[key], self._size = content, self._size + len(content)
        while self._size > self._limit:
            self._thin()

    def _thin(self) -> None:
        if any(self._runs[key] for key in self.images):
            self._step *= 2
            self._runs = {key: run for key, run in self._runs.items() if run % self._step == 0}
        else:  # not even the first runs fit
            del self._runs[next(reversed(self.images))]
        self.images = {key: each for key, each in self.images.items() if key in self._runs}
        self._size = sum(map(len, self.images.values()))
