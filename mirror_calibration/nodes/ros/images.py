"""Image messages, through `cv_bridge` where it works and through our own decoder elsewhere."""

from collections.abc import Callable
from contextlib import redirect_stderr
from functools import cache
from io import StringIO
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage
from sensor_msgs.msg import Image as ImageMessage
from std_msgs.msg import Header

from mirror_calibration.formats.messages import image_from_message
from mirror_calibration.nodes.ros.base import BaseNode
from mirror_calibration.nodes.ros.inputs import TopicInput
from mirror_calibration.nodes.ros.messages import byte_array
from mirror_calibration.tracking.detection import Image

# cv_bridge maps 16 bits to 8 by a fixed scale, which blackens 10- and 12-bit sensors.
_BRIDGED = {"mono8": "mono8"} | dict.fromkeys(
    ["bgr8", "rgb8", "bgra8", "rgba8", "bayer_rggb8", "bayer_bggr8", "bayer_gbrg8", "bayer_grbg8"],
    "bgr8",
)


@cache
def bridge() -> Any:
    """A CvBridge, or None."""
    try:
        with redirect_stderr(StringIO()):  # built for NumPy 1, it prints a traceback under NumPy 2
            from cv_bridge import CvBridge

            found = CvBridge()
            found.imgmsg_to_cv2(
                ImageMessage(height=1, width=1, step=3, encoding="rgb8", data=[0] * 3), "bgr8"
            )
    except Exception:
        return None
    return found


def decode_image(message: Any) -> Image:
    encoding = getattr(message, "encoding", "")
    if bridge() and encoding in _BRIDGED:
        channels = bridge().encoding_to_dtype_with_channels(encoding)[1]
        # Humble's cv_bridge garbles padded rows, and its errors do not name the cause.
        if (
            message.step == message.width * channels
            and len(message.data) == message.step * message.height > 0
        ):
            return bridge().imgmsg_to_cv2(message, _BRIDGED[encoding])
    return image_from_message(message)


def image_message(header: Header, image: Image) -> ImageMessage:
    height, width = image.shape[:2]
    return ImageMessage(
        header=header, height=height, width=width, encoding="mono8" if image.ndim == 2 else "bgr8",
        step=image.size // height, data=byte_array(np.asarray(image)),
    )  # fmt: skip


def image_input(node: BaseNode, callback: Callable[[Any], None], depth: int = 5) -> TopicInput:
    """`image`, raw or compressed, or else `image/compressed`."""
    alternatives = [("", CompressedImage), ("/compressed", CompressedImage)]
    return TopicInput(node, ImageMessage, "image", callback, depth=depth, alternatives=alternatives)
