"""What is known about the thing that the camera looks at."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats, Ints, tangent_basis
from mirror_calibration.geometry.pose import Pose, composed_covariance
from mirror_calibration.model.marks import FittedMarks

# A marker's corners from the front, clockwise from its top left, in units of its size.
UNIT_SQUARE = np.array([[-0.5, -0.5, 0], [0.5, -0.5, 0], [0.5, 0.5, 0], [-0.5, 0.5, 0]])

# OpenCV's names, and how many ids each has.
DICTIONARY_SIZES = {
    **{f"DICT_{n}X{n}_{size}": size for n in (4, 5, 6, 7) for size in (50, 100, 250, 1000)},
    "DICT_ARUCO_ORIGINAL": 1024,
    "DICT_ARUCO_MIP_36h12": 250,
    "DICT_APRILTAG_16h5": 30,
    "DICT_APRILTAG_25h9": 35,
    "DICT_APRILTAG_36h10": 2320,
    "DICT_APRILTAG_36h11": 587,
}
# The AprilTag project's images of its codes are OpenCV's turned by half a turn.
DRAWINGS = ("opencv", "apriltag")


@dataclass(frozen=True)
class Chessboard:
    """Counted in inner corners. The top-left square is black, unless it is `white_on_black`.

    That is None where nobody said. `square_down` is the squares' height, if it is not their width.
    """

    columns: int
    rows: int
    square: float
    square_down: float | None = field(default=None, kw_only=True)
    white_on_black: bool | None = field(default=None, kw_only=True)

    @property
    def is_plain(self) -> bool:
        """Whether it has no markers."""
        return type(self) is Chessboard

    @property
    def starts_black(self) -> bool:
        return not self.white_on_black

    @property
    def edges(self) -> tuple[Floats, Floats]:
        """The x and the y of the lines that bound the squares, the outermost included."""
        across, down = np.arange(-1.0, self.columns + 1), np.arange(-1.0, self.rows + 1)
        return across * self.square, down * (self.square_down or self.square)

    @property
    def corners(self) -> Floats:
        """(N, 3), row by row."""
        x, y = self.edges
        return np.stack(np.meshgrid(x[1:-1], y[1:-1], [0.0]), axis=-1).reshape(-1, 3)

    def symmetries(self) -> list[Pose]:
        """The turns in its plane that leave the board looking the same."""
        quarters = [2] if (self.columns + self.rows) % 2 == 0 else []
        if self.columns == self.rows and self.columns % 2 == 0:
            quarters += [1, 3]
        centre = self.corners.mean(axis=0)
        turns = [Pose.from_planar([0, 0, quarter * np.pi / 2]) for quarter in quarters]
        return [Pose(turn.rotation, centre - turn.apply(centre)) for turn in turns]


@dataclass(frozen=True)
class Charuco(Chessboard):
    """A chessboard with a marker in each white square, row by row.

    `ids` replaces the usual 0, 1, 2, ... With `legacy`, a board with an even number of rows of
    squares starts with a white one, as OpenCV drew it before 4.6.
    """

    marker: float
    dictionary: str
    ids: tuple[int, ...] = ()
    legacy: bool = False

    @property
    def starts_black(self) -> bool:
        return not (self.legacy and self.rows % 2 == 1)

    @property
    def corner_margin(self) -> float:
        """How far from a corner the print is that of a plain chessboard."""
        return (self.square - self.marker) / 2

    @cached_property
    def marker_cells(self) -> dict[int, tuple[int, int]]:
        """Each marker's square, as column and row."""
        cells = [
            (column, row)
            for row in range(self.rows + 1)
            for column in range(self.columns + 1)
            if (row + column) % 2 == self.starts_black
        ]
        return dict(zip(self.ids or range(len(cells)), cells, strict=False))

    @cached_property
    def marker_corners(self) -> dict[int, Floats]:
        return {
            marker: np.array([column - 0.5, row - 0.5, 0]) * self.square + self.marker * UNIT_SQUARE
            for marker, (column, row) in self.marker_cells.items()
        }

    def symmetries(self) -> list[Pose]:
        return []


@dataclass(frozen=True)
class Aprilgrid(Chessboard):
    """Kalibr's board: tags of side `square`, joined at their corners by small black squares.

    So it is a chessboard of uneven squares, with two inner corners each way for a tag. `spacing`
    is the gap as a share of a tag. Upright, as Kalibr prints it, the tags count from `first_id` at
    the bottom left, row by row upwards, and each is OpenCV's drawing turned by half a turn.
    """

    spacing: float
    first_id: int = 0
    dictionary: ClassVar[str] = "DICT_APRILTAG_36h11"
    border: ClassVar[int] = 2  # cells, of a tag's ten

    @property
    def edges(self) -> tuple[Floats, Floats]:
        x, y = (np.divmod(np.arange(-1, count + 1), 2) for count in (self.columns, self.rows))
        pitch = 1.0 + self.spacing
        return (x[0] * pitch + x[1]) * self.square, (y[0] * pitch + y[1]) * self.square

    @property
    def corner_margin(self) -> float:
        """As a ChArUco board's, with room for the blur of the small squares' far edges."""
        return 0.55 * min(self.spacing, 0.3) * self.square

    @cached_property
    def tag_corners(self) -> Ints:
        """The ids (N, 4) of each tag's corners, clockwise from its top left."""
        row, column = np.divmod(np.arange(self.rows * self.columns // 4), self.columns // 2)
        top_left = (self.rows - 2 - 2 * row) * self.columns + 2 * column
        return top_left[:, None] + np.array([0, 1, self.columns + 1, self.columns])

    @cached_property
    def marker_corners(self) -> dict[int, Floats]:
        return dict(enumerate(self.corners[self.tag_corners], self.first_id))

    def symmetries(self) -> list[Pose]:
        return []


# To lie on the floor: few, large cells for a grazing view, and another dictionary than the default
# board's. It fits A4 and Letter, and no mirror image of these ids reads as a code.
FLOOR_SHEET = Charuco(3, 2, 0.058, 0.044, "DICT_4X4_50", ())


@dataclass(frozen=True, eq=False)
class Marker:
    """The origin is its centre; from the front x is right, y down and z into it.

    `sigma` is how well its place and its turn were measured, in metres and radians, if that was said.
    """

    size: float
    target_T_marker: Pose
    sigma: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Markers:
    """Loose markers. Corner k of marker m is the feature `m:k`, as OpenCV counts them.

    `drawn_by` is one of `DRAWINGS`, or empty where nobody said, which counts as `opencv`.
    """

    dictionary: str
    markers: Mapping[int, Marker]
    drawn_by: str = ""

    @property
    def is_apriltag(self) -> bool:
        return "APRILTAG" in self.dictionary

    @property
    def half_turned(self) -> bool:
        """Whether an upright marker shows OpenCV's drawing upside down."""
        return self.drawn_by == "apriltag"

    @cached_property
    def marker_corners(self) -> dict[int, Floats]:
        square = -UNIT_SQUARE if self.half_turned else UNIT_SQUARE
        return {
            number: marker.target_T_marker.apply(marker.size * square)
            for number, marker in self.markers.items()
        }


@dataclass(frozen=True, eq=False)
class Circle:
    center: Floats
    normal: Floats
    radius: float

    def rim(self, count: int) -> Floats:
        """Points (count, 3) evenly spaced around it."""
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        turns = np.column_stack([np.cos(angles), np.sin(angles)])
        return self.center + self.radius * turns @ tangent_basis(self.normal)


@dataclass(frozen=True, eq=False)
class Features:
    """Points (3,), lines (2, 3) and circles with no code on them."""

    points: Mapping[str, Floats] = field(default_factory=dict)
    lines: Mapping[str, Floats] = field(default_factory=dict)
    circles: Mapping[str, Circle] = field(default_factory=dict)


@dataclass(frozen=True)
class Corner:
    """Three perpendicular edges, the features `a`, `b` and `c`; nothing is measured."""


Pattern = Chessboard | Markers | Features | Corner


def datum_marks(pattern: Pattern) -> dict[str, Floats]:
    """A to D: the outer corners of a flat print, clockwise from its top left. Others have none."""
    if isinstance(pattern, Chessboard):
        low, high = np.transpose([lines[[0, -1]] for lines in pattern.edges])
    elif isinstance(pattern, Markers):
        corners = np.vstack(list(pattern.marker_corners.values()))
        if np.abs(corners[:, 2]).max() > 1e-9:
            return {}
        low, high = corners[:, :2].min(axis=0), corners[:, :2].max(axis=0)
    else:
        return {}
    places = np.where(UNIT_SQUARE < 0, [*low, 0.0], [*high, 0.0])
    return dict(zip("ABCD", places, strict=True))


@dataclass(frozen=True, eq=False)
class Placement:
    """How `pose` came from a target that was `typed` against another frame than `parent`."""

    typed: "Target"
    parent: str
    parent_T_frame: Pose
    pose: Pose


@dataclass(frozen=True, eq=False)
class Target:
    """A pattern, its pose in its parent if that was given, and the six sigmas of that pose.

    The other fields say how its file put that. `omitted` are the keys that it left out or empty,
    such as `pose.xyz`, `pose.rpy` for any rotation, and `pose_sigma.rpy`; they read as zeros.
    `counts_checked` vouches that a plain chessboard's counts are not swapped.
    `pose_correlation` (6, 6) is that of the pose's errors, where they are not independent.
    With a `pose_frame`, the pose is in that frame, and is of no use until the target is `placed`.
    """

    pattern: Pattern
    pose: Pose | None = None
    pose_sigma: Floats = field(default_factory=lambda: np.zeros(6))
    omitted: tuple[str, ...] = ()
    typed_quaternion: bool = False
    counts_checked: bool = False
    pose_correlation: Floats | None = None
    pose_frame: str = ""
    marks: FittedMarks | None = None
    placement: Placement | None = None

    def __post_init__(self) -> None:
        for origin in ("marks", "placement"):  # neither tells of a pose that was replaced since
            if getattr(self, origin) and getattr(self, origin).pose is not self.pose:
                object.__setattr__(self, origin, None)

    def with_pose(self, pose: Pose, covariance: Floats) -> "Target":
        """The same pattern at a pose that is known to this 6x6 covariance, in ROS order."""
        sigma = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        scale = np.where(sigma > 0, sigma, np.inf)
        correlation = (covariance + covariance.T) / 2 / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1.0)
        independent = np.abs(correlation - np.eye(6)).max() < 1e-12
        return Target(
            self.pattern,
            pose,
            sigma,
            counts_checked=self.counts_checked,
            pose_correlation=None if independent else correlation,
        )

    def placed(self, parent: str, parent_T_frame: Pose) -> "Target":
        """With its pose in `parent`, where its `pose_frame` is exactly at `parent_T_frame`."""
        local = replace(self, pose_frame="")
        pose = parent_T_frame @ local.parent_T_target
        covariance = composed_covariance(
            parent_T_frame, np.zeros((6, 6)), local.parent_T_target, local.pose_covariance
        )
        placement = Placement(self, parent, parent_T_frame, pose)
        return replace(self.with_pose(pose, covariance), omitted=self.omitted, placement=placement)

    def in_frame(self, parent: str) -> "Target":
        """Raises InputError if it takes a robot's frames to get the pose in `parent`."""
        typed, parent = self.as_typed, parent.lstrip("/")
        if not typed.pose_frame or (self.placement and self.placement.parent == parent):
            return self
        if typed.pose_frame != parent:
            raise typed._unplaced(parent)
        return typed.placed(parent, Pose.identity())

    @property
    def as_typed(self) -> "Target":
        """As it was before it was `placed`."""
        return self.placement.typed if self.placement else self

    def _unplaced(self, parent: str = "its parent") -> InputError:
        return InputError(
            f"the target's pose is given in {self.pose_frame!r}, and nothing says where that is in "
            f"{parent}. Give a URDF or tf that joins them, or add `frame_pose` to the pose"
        )

    @property
    def missing(self) -> tuple[str, ...]:
        """The keys `omitted` that have not been given a value since."""
        pose = self.as_typed.pose or Pose.identity()
        given = {
            "pose": bool(self.pose),
            "pose.xyz": pose.xyz.any(),
            "pose.rpy": (pose.rotation != np.eye(3)).any(),
            "pose_sigma.xyz": self.pose_sigma[:3].any(),
            "pose_sigma.rpy": self.pose_sigma[3:].any(),
        }
        return tuple(key for key in self.omitted if not given.get(key))

    @cached_property
    def points(self) -> Mapping[str, Floats]:
        """Every point feature, in the target's frame."""
        if isinstance(self.pattern, Chessboard):
            return {str(i): corner for i, corner in enumerate(self.pattern.corners)}
        if isinstance(self.pattern, Markers):
            return {
                f"{number}:{k}": corner
                for number, corners in self.pattern.marker_corners.items()
                for k, corner in enumerate(corners)
            }
        return self.pattern.points if isinstance(self.pattern, Features) else {}

    @property
    def parent_T_target(self) -> Pose:
        """The identity where no pose was given: the target's frame then stands for the parent."""
        if self.pose_frame:
            raise self._unplaced()
        return self.pose or Pose.identity()

    @property
    def pose_covariance(self) -> Floats:
        correlation = np.eye(6) if self.pose_correlation is None else self.pose_correlation
        return correlation * np.outer(self.pose_sigma, self.pose_sigma)

    @property
    def pose_details(self) -> dict[str, Any]:
        """For a result's details, so that two results can be seen to share this pose's error."""
        details: dict[str, Any] = {"target_pose_given": self.pose is not None}
        if self.pose and self.pose_sigma.any():
            details["target_pose"] = {
                "xyz": self.pose.xyz.tolist(),
                "quaternion_xyzw": self.pose.quaternion.tolist(),
                "sigma": self.pose_sigma.tolist(),
            }
            if self.pose_correlation is not None:
                details["target_pose"]["correlation"] = self.pose_correlation.tolist()
        return details

    def symmetries(self) -> list[Pose]:
        return self.pattern.symmetries() if isinstance(self.pattern, Chessboard) else []
