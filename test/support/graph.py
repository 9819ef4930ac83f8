"""A running node as an outside client sees it."""

from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.node import NodeNameNonExistentError
from rclpy.qos import DurabilityPolicy

_VALUE_FIELDS = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}


def parameters(ros, node):
    """By name, with their values; None for what is unset or a list."""

    def ask(kind, service, **request):
        client = ros.node.create_client(kind, f"{node}/{service}")
        ros.wait(lambda: ros.status(node) and client.service_is_ready())
        reply = client.call_async(kind.Request(**request))
        ros.wait(reply.done)
        return reply.result()

    names = ask(ListParameters, "list_parameters").result.names
    values = ask(GetParameters, "get_parameters", names=names).values
    return {
        name: getattr(value, _VALUE_FIELDS[value.type]) if value.type in _VALUE_FIELDS else None
        for name, value in zip(names, values, strict=True)
    }


def connections(ros, node):
    """Lines such as `publishes ~/pose geometry_msgs/msg/PoseStamped latched`, as far as discovered."""
    namespace, name = node.rsplit("/", 1)
    listings = {
        "subscribes": ros.node.get_subscriber_names_and_types_by_node,
        "publishes": ros.node.get_publisher_names_and_types_by_node,
        "serves": ros.node.get_service_names_and_types_by_node,
    }

    def is_latched(topic):
        return any(
            (offer.node_namespace, offer.node_name) == (namespace, name)
            and offer.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            for offer in ros.node.get_publishers_info_by_topic(topic)
        )

    lines = set()
    for verb, listing in listings.items():
        try:
            found = listing(name, namespace)
        except NodeNameNonExistentError:
            return set()
        for topic, kinds in found:
            relative = topic.replace(f"{node}/", "~/").removeprefix(f"{namespace}/")
            ending = " latched" if verb == "publishes" and is_latched(topic) else ""
            lines |= {f"{verb} {relative} {kind}{ending}" for kind in kinds}
    return lines
