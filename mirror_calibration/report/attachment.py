"""Where a calibration joins a tf tree that others publish."""

from collections.abc import Callable

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import Result
from mirror_calibration.model.transform_tree import TransformTree, TransformUnavailableError
from mirror_calibration.report.mounting import Edge, mount_edge


def fixed_edges(result: Result) -> list[Edge]:
    """What a result has to broadcast: a fixed camera under its name, then its images' frame."""
    usable = [t for t in result.transforms if not t.unobserved and t.image is None]
    frames = result.details.get("image_frames", {})
    edges = {t.child: Edge(t.parent, t.child, t.pose) for t in usable}
    edges |= {
        frames[t.child]: Edge(t.parent, frames[t.child], t.pose)
        for t in usable
        if t.child in frames
    }
    return list(edges.values())


def attach(
    tree: TransformTree, wanted: Edge, lookup: Callable[[str, str], Pose] | None = None
) -> Edge | str:
    """The edge to the root of the camera's own subtree, or why none may be broadcast."""
    chain, above_base = tree.ancestry(wanted.child), tree.ancestry(wanted.parent)
    if wanted.child in above_base:
        return f"tf already has {wanted.parent} beneath {wanted.child}"
    try:
        edge = mount_edge(tree, wanted, lookup=lookup)
    except TransformUnavailableError as error:
        return str(error).rstrip(". ")
    if chain[-1] == above_base[-1]:
        return (
            f"another node already publishes {edge.parent} -> {edge.child}, most likely from the "
            "URDF, and a second publisher would fight it"
        )
    if moving := [frame for frame in chain[:-1] if not tree.is_static(frame)]:
        return f"{moving[0]} moves in its parent, and the calibration holds only for where it stood"
    return edge


def broadcast_entry(
    result: Result, tf: TransformTree, topic: str, absent: str = ""
) -> dict[str, str]:
    """For `details.broadcast`: what a publisher does with it. `absent` says why there is none."""
    attached = [attach(tf, edge) for edge in fixed_edges(result)]
    edges = {edge.child: edge for edge in attached if isinstance(edge, Edge)}
    causes = [f"{cause}." for cause in dict.fromkeys(c for c in attached if isinstance(c, str))]
    if any("origin" in entry for entry in result.details.get("mounting", [])):
        causes += ["Put the origin into that joint, and start the robot again."] if causes else []
    if unobserved := sorted({axis for t in result.transforms for axis in t.unobserved}):
        causes.append(f"{', '.join(unobserved)} was not observed.")
    entry = {"topic": topic}
    if edges and not absent:
        entry["as"] = ", ".join(f"{edge.parent} -> {edge.child}" for edge in edges.values())
    elif edges:
        causes.append(absent)
    return entry | ({"why": " ".join(causes)} if causes else {})
