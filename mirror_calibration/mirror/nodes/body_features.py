"""Natural features of the images that the solver's views came from."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from mirror_calibration.formats.messages import seconds
from mirror_calibration.mirror.keypoints import Keypoints, find_keypoints, match_keypoints
from mirror_calibration.model.observations import Observations
from mirror_calibration.nodes.ros.images import decode_image, image_input
from mirror_calibration.nodes.ros.solving import SolvingNode
from mirror_calibration.tracking.detection import Image

_IMAGES_KEPT = 30


class BodyFeatures:
    """Keeps the latest images until their observations arrive, whichever comes first."""

    def __init__(self, node: SolvingNode) -> None:
        self._worker = node.worker
        self._recent: OrderedDict[float, Any] = OrderedDict()
        self._wanted: dict[float, str] = {}
        self._keypoints: dict[str, Keypoints] = {}  # filled and read on the worker's thread
        image_input(node, self._on_image, depth=_IMAGES_KEPT)

    def want(self, view: Observations) -> None:
        stamp = float(view.stamp[0])
        self._wanted[stamp] = str(view.image[0])
        if stamp in self._recent:
            self._on_image(self._recent[stamp])

    def clear(self) -> None:
        self._wanted, self._keypoints = {}, {}

    def matcher(
        self, views: list[Observations]
    ) -> Callable[[], tuple[Observations, dict[str, Image]]]:
        """A job for the worker."""
        keypoints = self._keypoints

        def match() -> tuple[Observations, dict[str, Image]]:
            pictured = [view for view in views if view.image[0] in keypoints]
            return match_keypoints(pictured, [keypoints[view.image[0]] for view in pictured])

        return match

    def _on_image(self, message: Any) -> None:
        stamp, keypoints = seconds(message.header.stamp), self._keypoints
        self._recent[stamp] = message
        while len(self._recent) > _IMAGES_KEPT:
            self._recent.popitem(last=False)
        if name := self._wanted.pop(stamp, None):
            self._worker.submit(
                lambda: keypoints.update({name: find_keypoints(decode_image(message))})
            )
