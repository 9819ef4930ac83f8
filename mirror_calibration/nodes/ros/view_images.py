"""The images of the views that a solver takes, from the tracker that has them.

The solver sends a view's stamp on `OBSERVATIONS/_image_wanted`, and the tracker replies on
`OBSERVATIONS/_image`, with no data if it cannot. Tools and recorders pass over such names.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Float64

from mirror_calibration.errors import InputError
from mirror_calibration.formats.messages import encoded_image, seconds
from mirror_calibration.model.observations import image_name
from mirror_calibration.nodes.ros.base import BaseNode
from mirror_calibration.nodes.ros.messages import byte_array, time_message
from mirror_calibration.nodes.ros.provenance import node_inputs
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.kept_images import with_live_images
from mirror_calibration.sources.events import is_sighting
from mirror_calibration.sources.image_store import MEGABYTES, RUN, ImageStore, Key
from mirror_calibration.sources.journal import Journal

_WANTED, _REPLY = "/_image_wanted", "/_image"
_DEPTH = 50
_RECENT_BYTES, _WAITING_BYTES = 100e6, 16e6  # of the latest images, and of those to be encoded
_MAX_HELD = 150
_PAUSE_PER_SECOND_WORKED = 3.0  # encoding takes a quarter of a core at most
_PATIENCE_SECONDS = 1.0  # from the start of a solve, for images on their way


class ImageSupplier:
    """The tracker's end. It holds messages without copying them, and encodes on a thread."""

    def __init__(self, node: BaseNode) -> None:
        topic = node.resolve_topic_name("observations")
        self._replies = node.create_publisher(CompressedImage, topic + _REPLY, _DEPTH)
        node.create_subscription(Float64, topic + _WANTED, self._on_wanted, _DEPTH)
        self._recent: deque[Any] = deque()
        self._waiting: deque[Any] = deque()
        self._queued, self._behind = threading.Semaphore(0), False
        threading.Thread(target=self._work, daemon=True).start()

    def hold(self, message: Any) -> None:
        """An image that showed the target."""
        if self._replies.get_subscription_count():
            self._recent.append(message)
            while len(self._recent) > _room(message, _RECENT_BYTES):
                self._recent.popleft()

    def _on_wanted(self, stamp: Float64) -> None:
        found = (m for m in reversed(self._recent) if seconds(m.header.stamp) == stamp.data)
        if message := next(found, None):
            # Once behind, it catches up wholly, so that what is kept comes in runs.
            most = 1 if self._behind else _room(message, _WAITING_BYTES)
            self._behind = len(self._waiting) >= most
        if message and not self._behind:
            self._waiting.append(message)
            self._queued.release()
        else:
            nothing = CompressedImage()
            nothing.header.stamp = time_message(stamp.data)
            self._replies.publish(nothing)

    def _work(self) -> None:
        while self._queued.acquire():
            began, message = time.thread_time(), self._waiting.popleft()
            with suppress(Exception):  # the node may be stopping
                content = encoded_image(message)
                kind = "png" if content.startswith(b"\x89PNG") else "jpeg"
                reply = CompressedImage(header=message.header, format=kind)
                reply.data = byte_array(np.frombuffer(content, np.uint8))
                self._replies.publish(reply)
            time.sleep(_PAUSE_PER_SECOND_WORKED * (time.thread_time() - began))


def _room(message: Any, size: float) -> int:
    """How many images like this one to hold in about that many bytes."""
    return int(min(max(size // len(message.data), RUN), _MAX_HELD))


class ImageCollector:
    """The solver's end."""

    def __init__(self, node: BaseNode, journal: Callable[[], Journal]) -> None:
        self._node, self._journal = node, journal
        purpose = "megabytes of the views' images to keep with a result; 0 for none"
        self.megabytes = node.parameter("keep_images", MEGABYTES, purpose)
        if self.megabytes < 0:
            raise InputError(f"parameter keep_images: {self.megabytes:g} is negative")
        self._topics: list[str] = []
        self._arrived = threading.Condition()
        self.clear()

    @property
    def count(self) -> int:
        return len(self._store.images)

    def clear(self) -> None:
        self._store = ImageStore(self.megabytes)
        self._awaited: set[Key] = set()

    def watch(
        self, receive: Callable[..., None], topic: str = "observations", folder: str = ""
    ) -> Callable[..., None]:
        """`receive`, after which the image is asked for if it put a view in the journal.

        Its last argument is the tracker's message or that message's header. `folder` names the
        views' set, as the outcome does.
        """
        topic = self._node.resolve_topic_name(topic)
        self._topics.append(topic)
        if not self.megabytes:
            return receive
        requests = self._node.create_publisher(Float64, topic + _WANTED, _DEPTH)
        self._node.create_subscription(
            CompressedImage, topic + _REPLY, partial(self._on_reply, folder), _DEPTH
        )

        def call(*arguments: Any) -> None:
            with self._journal().watching() as events:
                receive(*arguments)
            if any(map(is_sighting, events)) and requests.get_subscription_count():
                stamp = seconds(getattr(arguments[-1], "header", arguments[-1]).stamp)
                with self._arrived:
                    if self._store.wants(key := (folder, image_name(stamp))):
                        self._awaited.add(key)
                        requests.publish(Float64(data=stamp))

        return call

    def with_evidence(self, solve: Callable[[], Outcome]) -> Callable[[], Outcome]:
        """A job for the worker, whose outcome has the images and the node's inputs."""
        store, awaited, asked = self._store, self._awaited, set(self._awaited)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        inputs = node_inputs(self._node, self._topics)

        def job() -> Outcome:
            outcome = solve()
            with self._arrived:
                self._arrived.wait_for(lambda: not asked & awaited, deadline - time.monotonic())
                images = dict(store.images)
            views = with_live_images(outcome.evidence.views, images)
            return outcome.with_evidence(views=views, inputs=inputs + outcome.evidence.inputs)

        return job

    def _on_reply(self, folder: str, message: CompressedImage) -> None:
        key = folder, image_name(seconds(message.header.stamp))
        with self._arrived:
            if len(message.data):
                self._store.add(key, bytes(message.data))
            self._awaited.discard(key)
            self._arrived.notify_all()
