"""The topics and files that a node's solve was made from, for its report."""

from collections.abc import Sequence
from contextlib import suppress

from mirror_calibration.nodes.ros.base import BaseNode

_FILES = ("target", "floor_target", "rig", "site", "known")
_OF_DATA = ("CameraInfo", "PointCloud2", "Odometry", "PoseWithCovarianceStamped", "OccupancyGrid")


def node_inputs(node: BaseNode, observations: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """The images' topics are those of the trackers that publish these `observations`."""
    inputs = [("node", node.get_fully_qualified_name())]
    for tracker in (each for t in observations for each in node.get_publishers_info_by_topic(t)):
        with suppress(Exception):  # it has just left, and each release raises its own error
            place = tracker.node_name, tracker.node_namespace
            topics = node.get_subscriber_names_and_types_by_node(*place)
            inputs += [("images", topic) for topic, types in topics if types[0].endswith("Image")]
    for subscription in node.subscriptions:
        topic = node.resolve_topic_name(subscription.topic_name)
        if (kind := subscription.msg_type.__name__) in _OF_DATA:
            absent = "" if node.count_publishers(topic) else " (no publisher at the solve)"
            inputs.append(("observations" if topic in observations else kind, topic + absent))
    files = [(name, node.optional_path(name, "")) for name in _FILES if node.has_parameter(name)]
    return (*dict.fromkeys(inputs), *((name, str(p.absolute())) for name, p in files if p))
