"""The tracker's word on a target that it does not find, or that is not as its file says."""

import time
from concurrent.futures import Future, ThreadPoolExecutor

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Target
from mirror_calibration.sources.lookout import MIN_FINDS, Lookout
from mirror_calibration.tracking.detection import Detection, Image

_FIRST_WAIT, _LONGEST_WAIT = 2.0, 60.0  # seconds; each wait is twice the last


class SecondLook:
    """Until the target has been found, it searches an image now and then, in a thread of its own."""

    def __init__(self, target: Target | None, mirrors: int) -> None:
        self._target, self._mirrors = target, mirrors
        self._lookout, self._worker = Lookout(), ThreadPoolExecutor(1)
        self._search: Future[list[Finding]] | None = None
        self._instead: list[Finding] = []
        self._wait, self._due = _FIRST_WAIT, float("inf")

    def see(self, image: Image, camera: Camera, detection: Detection) -> str:
        """What there is to say now. It never waits for a search."""
        self._lookout.watch(camera, self._target, self._mirrors)
        self._lookout.see(image, detection)
        now = time.monotonic()
        self._due = min(self._due, now + self._wait)
        if self._search and self._search.done():
            search, self._search = self._search, None
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
            self._due, self._instead = now + self._wait, search.result()
        if detection.part() or self._lookout.found >= MIN_FINDS:
            self._instead = []
        elif not self._search and now >= self._due:
            self._search = self._worker.submit(self._lookout.seen_instead, [image])
        return " ".join([*self._instead, *self._lookout.doubts()])

    def close(self) -> None:
        self._worker.shutdown(wait=False)
