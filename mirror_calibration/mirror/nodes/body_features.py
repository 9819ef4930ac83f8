"""Natural features of the images that the solver's views came from."""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mirror_calibration.errors import InputError
from mirror_calibration.formats.messages import seconds
from mirror_calibration.mirror.keypoints import Keypoints, find_keypoints, match_keypoints
from mirror_calibration.model.observations import Observations
from mirror_calibration.nodes.ros.images import decode_image, image_input
from mirror_calibration.nodes.ros.solving import SolvingNode
from mirror_calibration.tracking.detection import Image

_IMAGES_KEPT = 30


class _Picture:
    """An image message, until its keypoints are asked for on the worker's thread."""

    def __init__(self, message: Any) -> None:
        self._message = message
        self._keypoints: Keypoints | None = None

    def keypoints(self) -> Keypoints | None:
        message, self._message = self._message, None
        if message is not None:
            with suppress(InputError):  # the tracker reports an image that does not decode
                self._keypoints = find_keypoints(decode_image(message))
        return self._keypoints


class BodyFeatures:
    """Keeps the latest images until their observations arrive, whichever comes first."""

    def __init__(self, node: SolvingNode) -> None:
        self._worker = node.worker
        self._recent: OrderedDict[float, Any] = OrderedDict()
        self._wanted: dict[float, tuple[str, bool]] = {}  # by stamp: the view, and `at_once`
        self._pictures: dict[str, _Picture] = {}
        image_input(node, self._on_image, depth=_IMAGES_KEPT)

    def want(self, view: Observations, *, at_once: bool = True) -> None:
        stamp = float(view.stamp[0])
        self._wanted[stamp] = str(view.image[0]), at_once
        if stamp in self._recent:
            self._on_image(self._recent[stamp])

    def want_only(self, views: list[Observations]) -> None:
        """For a video, whose choice of views keeps changing: keypoints wait for a solve."""
        named = {str(view.image[0]): view for view in views}
        self._wanted = {}
        self._pictures = {name: each for name, each in self._pictures.items() if name in named}
        for name in named.keys() - self._pictures.keys():
            self.want(named[name], at_once=False)

    def clear(self) -> None:
        self._wanted, self._pictures = {}, {}

    def matcher(
        self, views: list[Observations]
    ) -> Callable[[], tuple[Observations, dict[str, Image]]]:
        """A job for the worker."""
        pictured = [(view, self._pictures.get(str(view.image[0]))) for view in views]

        def match() -> tuple[Observations, dict[str, Image]]:
            found = {
                view: points for view, each in pictured if each and (points := each.keypoints())
            }
            return match_keypoints(list(found), list(found.values()))

        return match

    def _on_image(self, message: Any) -> None:
        stamp = seconds(message.header.stamp)
        self._recent[stamp] = message
        while len(self._recent) > _IMAGES_KEPT:
            self._recent.popitem(last=False)
        if stamp in self._wanted:
            name, at_once = self._wanted.pop(stamp)
            self._pictures[name] = _Picture(message)
            if at_once:
                self._worker.submit(self._pictures[name].keypoints)
