"""A tf tree without ROS: for bags, and for nodes where `tf2_ros` is not installed."""

from bisect import bisect_left
from dataclasses import dataclass, field

from mirror_calibration.geometry.pose import Pose


class TransformUnavailableError(LookupError):
    """The tree cannot relate two frames at that time. The text says why."""


@dataclass
class _Edge:
    parent: str
    static: bool
    stamps: list[float] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)


class TransformTree:
    """Each frame's pose in its parent over the last `history` seconds."""

    def __init__(self, history: float = float("inf")) -> None:
        self._history = history
        self._edges: dict[str, _Edge] = {}

    def add(self, parent: str, child: str, pose: Pose, stamp: float | None = None) -> None:
        """No stamp means static. A stamp older than the history means that the clock restarted."""
        parent, child = parent.lstrip("/"), child.lstrip("/")
        edge = self._edges.get(child)
        if stamp is None:
            self._edges[child] = _Edge(parent, True, [0.0], [pose])
            return
        if not edge or edge.static or edge.parent != parent:
            edge = None
        if not edge or stamp < edge.stamps[-1] - self._history:
            edge = self._edges[child] = _Edge(parent, False)
        place = bisect_left(edge.stamps, stamp)
        replaced = slice(place, place + (edge.stamps[place : place + 1] == [stamp]))
        edge.stamps[replaced], edge.poses[replaced] = [stamp], [pose]
        expired = bisect_left(edge.stamps, edge.stamps[-1] - self._history)
        del edge.stamps[:expired], edge.poses[:expired]

    def update(self, other: "TransformTree") -> None:
        """Take over the other's frames, as they are now."""
        for child, edge in other._edges.items():
            self._edges[child] = _Edge(edge.parent, edge.static, edge.stamps[:], edge.poses[:])

    @property
    def edge_count(self) -> int:
        return len(self._edges)

    def __contains__(self, frame: str) -> bool:
        return frame in self._edges or any(edge.parent == frame for edge in self._edges.values())

    def fixed_children(self, frame: str) -> list[str]:
        return sorted(c for c, edge in self._edges.items() if edge.static and edge.parent == frame)

    def stamps_beneath(self, frame: str) -> list[float]:
        """When its children that move were sampled."""
        edges = [edge for edge in self._edges.values() if edge.parent == frame and not edge.static]
        return sorted({stamp for edge in edges for stamp in edge.stamps})

    def connected(self, frame: str) -> list[str]:
        """The other frames of its tree."""
        root = self.ancestry(frame)[-1]
        others = [child for child in self._edges if self.ancestry(child)[-1] == root]
        return [other for other in dict.fromkeys([root, *others]) if other != frame]

    def path(self, first: str, second: str) -> list[str]:
        """The children of the edges that lead from both frames up to where they meet, if they do."""
        up, down = self.ancestry(first), self.ancestry(second)
        frames = [frame for frame in down + up if frame not in up or frame not in down]
        return [frame for frame in frames if frame in self._edges]

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent and so on up to its root."""
        chain = [frame.lstrip("/")]
        while (edge := self._edges.get(chain[-1])) and edge.parent not in chain:
            chain.append(edge.parent)
        return chain

    def is_static(self, frame: str) -> bool:
        """Whether the frame is fixed in its parent."""
        return self._edges[frame].static

    def lookup(self, parent: str, child: str, stamp: float | None = None) -> Pose:
        """`parent_T_child`, interpolated to `stamp`, or from the newest transforms without one."""
        up, down = self.ancestry(parent), self.ancestry(child)
        common = next((frame for frame in down if frame in up), None)
        if common is None:
            raise TransformUnavailableError(f"tf does not connect {parent!r} and {child!r}")
        common_T_parent = self._along(up[: up.index(common)], stamp)
        return common_T_parent.inverse() @ self._along(down[: down.index(common)], stamp)

    def _along(self, chain: list[str], stamp: float | None) -> Pose:
        pose = Pose.identity()
        for frame in chain:
            pose = self._in_parent(frame, stamp) @ pose
        return pose

    def _in_parent(self, frame: str, stamp: float | None) -> Pose:
        edge = self._edges[frame]
        if edge.static or stamp is None:
            return edge.poses[-1]
        if not edge.stamps[0] <= stamp <= edge.stamps[-1]:
            raise TransformUnavailableError(
                f"tf has {frame!r} from {edge.stamps[0]:.3f} to {edge.stamps[-1]:.3f} s, not at "
                f"{stamp:.3f} s; check that every node has the same use_sim_time"
            )
        after = bisect_left(edge.stamps, stamp)
        if edge.stamps[after] == stamp:
            return edge.poses[after]
        start, end = edge.stamps[after - 1 : after + 1]
        return edge.poses[after - 1].towards(edge.poses[after], (stamp - start) / (end - start))
