"""Which topics a user may have meant, in place of one that has no publisher."""

from rclpy.node import Node

_OVERLAYS = ("/overlay", "/overlay/compressed", "/_image")


def likely_topics(node: Node, wanted: str, kind: type) -> list[str]:
    """Published ones of that type, but no overlay, and none that is known to be another camera's."""
    types = dict(node.get_topic_names_and_types())
    own = node.get_fully_qualified_name()
    private = [name.removeprefix(own) for name in types if name.startswith(f"{own}/")]

    def is_taken(topic: str) -> bool:
        """By this node for another input, or by another node of its kind."""
        names = [
            f"{each.node_namespace.rstrip('/')}/{each.node_name}"
            for each in node.get_subscriptions_info_by_topic(topic)
        ]
        return any(
            name == own or (private and all(name + end in types for end in private))
            for name in names
        )

    published = [name for name in types if node.count_publishers(name)]
    likely = [
        name
        for name in published
        if types[name][0].endswith(f"/{kind.__name__}")
        and not (name.endswith(_OVERLAYS) or name.startswith(f"{own}/") or is_taken(name))
    ]
    # A driver keeps one camera's topics together.
    inputs = [each.topic_name for each in node.subscriptions if each.topic_name in published]
    folders = {name.rpartition("/")[0] for name in (wanted, *inputs)} - {""}
    return [name for name in likely if name.rpartition("/")[0] in folders] or likely
