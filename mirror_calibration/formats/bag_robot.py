"""What a bag says of one robot and its camera, where it may hold several of both."""

import logging
from collections import Counter, deque
from contextlib import suppress
from functools import cached_property
from itertools import islice

from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag import Bag
from mirror_calibration.formats.camera import first_camera_frames
from mirror_calibration.formats.messages import CALIBRATED_TOPIC, add_transform
from mirror_calibration.formats.urdf import Urdf, parse_urdf
from mirror_calibration.model.camera_frame import Labels
from mirror_calibration.model.transform_tree import TransformTree

_ROBOT_TYPES = ("Odometry", "Image", "CompressedImage", "PoseStamped")
_NOT_TF = ("calibration", "truth", CALIBRATED_TOPIC)  # our nodes' topics of that type
_log = logging.getLogger(__name__)


class BagRobot:
    """The robot that publishes `topic`, or the one whose tf is in the `namespace` given.

    Nav2 gives each robot a /tf of its own, under its namespace, and the same frame names.
    """

    def __init__(self, bag: Bag, topic: str, namespace: str | None = None) -> None:
        self._bag, self._topic, self._given = bag, topic, namespace

    @cached_property
    def tf_topics(self) -> list[str]:
        """The outermost namespace first."""
        topics = self._bag.topics("TFMessage", "tfMessage")
        topics = [topic for topic in topics if topic.rpartition("/")[2] not in _NOT_TF]
        spaces = sorted({_namespace(topic) for topic in topics}, key=len)
        if self._given is not None:
            own = [_namespace(f"{self._given.strip('/')}/tf")]
            if own[0] not in spaces:
                raise InputError(
                    f"{self._bag.path}: no tf lies in {own[0]}; its tf topics are "
                    f"{', '.join(topics) or 'none'}"
                )
        else:
            own = [space for space in spaces if _lies_in(self._topic, space)]
            if not own and len(spaces) == 1 and not self._is_of_another_robot(spaces[0]):
                own = spaces
        chosen = [topic for space in own for topic in topics if _namespace(topic) == space]
        if self._given is None and (others := [topic for topic in topics if topic not in chosen]):
            _log.warning(
                "%s: using %s, and not %s; choose with --tf-namespace",
                *(self._bag.path, ", ".join(chosen) or "no tf", ", ".join(others)),
            )
        return chosen

    @cached_property
    def tf(self) -> TransformTree:
        """A frame that the robot's own namespace has is not taken from an outer one."""
        tree, skipped = TransformTree(), Counter[str]()
        for space in dict.fromkeys(map(_namespace, self.tf_topics)):
            inner = TransformTree()
            topics = [topic for topic in self.tf_topics if _namespace(topic) == space]
            for topic, message in self._bag.messages(*topics):
                for transform in message.transforms:
                    try:
                        add_transform(inner, transform, static=topic.endswith("tf_static"))
                    except InputError:
                        skipped[f"{transform.child_frame_id} on {topic}"] += 1
            tree.update(inner)
        for what, count in skipped.items():
            _log.warning(
                "%s: skipped %d transform(s) of %s: not finite, or no rotation",
                *(self._bag.path, count, what),
            )
        return tree

    @cached_property
    def urdf(self) -> Urdf | None:
        """From the `robot_description` beside its tf, if that can be read."""
        spaces = {"/", *map(_namespace, self.tf_topics)}
        topics = [
            topic
            for topic in self._bag.topics("String")
            if topic.endswith("robot_description")
            and (_namespace(topic) in spaces or _lies_in(self._topic, _namespace(topic)))
        ]
        for _, message in deque(self._bag.messages(*sorted(topics, key=len)[-1:]), maxlen=1):
            with suppress(InputError):
                return parse_urdf(message.data.encode())
        return None

    def _is_of_another_robot(self, space: str) -> bool:
        """Whether that namespace has its own topic of the kind that is being used."""
        for kind in _ROBOT_TYPES:
            topics = self._bag.topics(kind)
            if self._topic in topics and any(_lies_in(topic, space) for topic in topics):
                return True
        return False


def camera_labels(bag: Bag, topic: str, info_topic: str | None, given: str = "") -> Labels:
    """For the camera whose images or observations are on `topic`."""
    infos = {
        name: info for name in bag.topics("CameraInfo") for _, info in islice(bag.messages(name), 1)
    }
    own = None
    with suppress(InputError):
        own = infos.get(bag.info_topic(topic, info_topic))
    if not own:
        return Labels(given, bag.frame_id(topic), topic=topic)
    firsts = first_camera_frames(own, infos.values())
    return Labels(given, bag.frame_id(topic), own.header.frame_id, topic, firsts)


def _namespace(topic: str) -> str:
    """With a slash at both ends."""
    return f"/{topic.lstrip('/')}".rpartition("/")[0] + "/"


def _lies_in(topic: str, namespace: str) -> bool:
    return f"/{topic.lstrip('/')}".startswith(namespace)
