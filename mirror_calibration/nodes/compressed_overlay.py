"""`~/overlay/compressed`: the overlay as small JPEGs, within a budget of bytes a second."""

import array
import threading
import time
from collections.abc import Callable

import cv2
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header

from mirror_calibration.nodes.ros.base import BaseNode, describe
from mirror_calibration.tracking.detection import Image

TOPIC = "overlay/compressed"
BYTES_PER_SECOND = 400_000
_FORMAT = "bgr8; jpeg compressed bgr8"
_RATE = 8
_LONGEST_SIDE = 800
_QUALITIES = range(20, 71, 10)


class JpegBudget:
    """Gives up quality to keep the rate, and then the rate to keep the budget."""

    def __init__(self) -> None:
        self._level = len(_QUALITIES) - 1

    def encode(self, picture: Image) -> tuple[bytes, float]:
        """The JPEG, and the seconds that it uses up."""
        if (scale := _LONGEST_SIDE / max(picture.shape[:2])) < 1:
            picture = cv2.resize(picture, None, fx=scale, fy=scale)
        settings = [cv2.IMWRITE_JPEG_QUALITY, _QUALITIES[self._level]]
        jpeg = cv2.imencode(".jpg", picture, settings)[1].tobytes()
        share = len(jpeg) * _RATE / BYTES_PER_SECOND
        if share > 1:
            self._level = max(self._level - 1, 0)
        elif share < 0.7:
            self._level = min(self._level + 1, len(_QUALITIES) - 1)
        return jpeg, max(share, 1) / _RATE


class CompressedOverlay:
    """Draws, encodes and publishes on a thread of its own, and only the latest image."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(CompressedImage, f"~/{TOPIC}", 1)
        self._latest: tuple[Header, Callable[[], Image]]
        self._offered, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def offer(self, header: Header, draw: Callable[[], Image]) -> None:
        if self._publisher.get_subscription_count():
            self._latest = header, draw
            self._offered.set()

    def close(self) -> None:
        self._closed.set()
        self._offered.set()
        self._thread.join()

    def _work(self) -> None:
        budget, due = JpegBudget(), 0.0
        while not self._closed.wait(due - time.monotonic()):
            self._offered.wait()
            self._offered.clear()
            if self._closed.is_set():
                return
            (header, draw), began = self._latest, time.monotonic()
            try:
                jpeg, seconds = budget.encode(draw())
                due = began + seconds
                data = array.array("B", jpeg)
                self._publisher.publish(CompressedImage(header=header, format=_FORMAT, data=data))
            except Exception as error:
                text = f"{TOPIC}: {describe(error)}"
                self._node.get_logger().warning(text, throttle_duration_sec=10)
