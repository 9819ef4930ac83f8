"""The one reader of tables of poses, by stamp or by image."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.pieces import pieces
from mirror_calibration.formats.pose_columns import MATRIX, Columns, pose_columns
from mirror_calibration.formats.pose_header import QUATERNION, RPY, VARIANCES, VECTOR, XYZ
from mirror_calibration.formats.tables import MAX_BYTES, delimited_table
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, Ints, cross, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between, wrap
from mirror_calibration.model.trajectory import Trajectory

_BATCH = 4096  # rows, so that what is worked out on the way stays small
_MAX_RADIANS = 2 * np.pi + 0.01
# Radians a second, held for half a second. Robots turn slower; in degrees it is a crawl.
_MAX_TURN_RATE, _TURN_STEP = 3.0, 0.5
# Radians between two forms of one rotation: enough for angles rounded to two decimals.
_MAX_DISAGREEMENT = 0.02
_TWO_ROTATIONS = "the rotation is given in two forms, and they differ; remove the wrong columns"
_DEGREES = Finding(
    "degrees",
    "the angles look like degrees, and were read as such. Write radians, or say so in the header, "
    "as in `yaw [deg]`.",
)


@dataclass(frozen=True, eq=False)
class _ByImage(Mapping[str, Pose]):
    names: Sequence[str]
    poses: Pose

    @cached_property
    def _hashes(self) -> tuple[Ints, Ints]:
        """In order, with their rows: a dictionary of millions takes seconds to fill."""
        hashes = np.fromiter(map(hash, self.names), np.int64, len(self.names))
        order = np.argsort(hashes)
        return hashes[order], order

    def __getitem__(self, image: str) -> Pose:
        hashes, order = self._hashes
        start, end = (hashes.searchsorted(hash(image), side) for side in ("left", "right"))
        for row in order[start:end].tolist():
            if self.names[row] == image:
                return self.poses[row]
        raise KeyError(image)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def read_poses(path: Path, *, by_image: bool) -> Mapping[str, Pose] | Trajectory:
    """With `by_image`, a column `image` is the key where there is one; otherwise `stamp` is."""
    with naming(path):
        columns = pose_columns(read_text(path, MAX_BYTES), by_image, path)
        if by_image and columns.has("image"):
            return _ByImage(columns.table.distinct_names("image"), _poses(columns, None)[0])
        stamps = columns.stamps() if columns.has("stamp") else _kitti_stamps(path, columns)
        poses, findings = _poses(columns, stamps)
        given = stamps, poses, _covariance(columns)
        trajectory = (
            Trajectory(*given) if (np.diff(stamps) > 0).all() else Trajectory.ordered(*given)
        )
        if len(trajectory) < 2:
            raise InputError("a trajectory needs poses at two stamps or more")
        return replace(trajectory, findings=findings)


def _kitti_stamps(path: Path, columns: Columns) -> Floats:
    """KITTI keeps those of `poses/00.txt` in `sequences/00/times.txt`."""
    own, shared = path.with_name(f"{path.stem}_times.txt"), path.with_name("times.txt")
    places = own, path.absolute().parent.parent / "sequences" / path.stem / "times.txt", shared
    if not (file := next((place for place in places if place.is_file()), None)):
        raise InputError(
            "has KITTI's 12 columns, which hold no stamps; put them beside it in "
            f"{shared.name} or {own.name}, in seconds, one for each line"
        )
    with naming(file):
        text = read_text(file, MAX_BYTES)
        table = delimited_table(pieces(text), ";", ["stamp"], "stamp", numeric=True)
        stamps = table.numbers("stamp")
    if len(stamps) != len(columns.table.lines):
        raise InputError(
            f"has {len(columns.table.lines)} poses in KITTI's form, but {file} has {len(stamps)} "
            f"stamps; give its own in {own.name}"
        )
    return stamps


def _batched(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    result = np.empty((len(arrays[0]), *function(*(array[:1] for array in arrays)).shape[1:]))
    for start in range(0, len(result), _BATCH):
        rows = slice(start, start + _BATCH)
        result[rows] = function(*(array[rows] for array in arrays))
    return result


def _orthonormal(entries: Floats) -> Floats:
    """Rotations from their nine rounded entries, by Gram-Schmidt."""
    first = entries[:, :3] / norm(entries[:, :3])[:, None]
    third = cross(first, entries[:, 3:6])
    third /= norm(third)[:, None]
    return np.stack([first, cross(third, first), third], axis=1)


def _poses(columns: Columns, stamps: Floats | None) -> tuple[Pose, tuple[Finding, ...]]:
    """The poses, and findings. Every form of the rotation that is there must say the same."""
    xyz, forms = np.ascontiguousarray(columns.stack(XYZ)), []
    findings: tuple[Finding, ...] = ()
    if columns.has(*MATRIX):
        entries = columns.stack(MATRIX)
        with np.errstate(all="ignore"):
            forms.append(_batched(_orthonormal, entries))
            apart = _batched(lambda a, b: norm(a.reshape(-1, 9) - b), forms[0], entries)
        columns.refuse(~(apart < 0.02), "12 values, but not KITTI's 3x4 matrix of a pose")
    if columns.has(*QUATERNION):
        _require(columns, QUATERNION if columns.has("qx", "qy") else ("qz", "qw"))
        quaternions = columns.stack(QUATERNION)
        columns.refuse(np.abs(norm(quaternions) - 1) > 0.01, "the quaternion's length is not 1")
        forms.append(_batched(rotations.from_quaternion, quaternions))
    if columns.has(*VECTOR):
        _require(columns, VECTOR if columns.has("rx", "ry") else ())
        vectors = columns.stack(VECTOR)
        columns.refuse(np.abs(vectors).max(axis=1) > _MAX_RADIANS, "angles are in radians")
        forms.append(_batched(rotations.exp, vectors))
    if columns.has(*RPY):
        _require(columns, () if forms else ("yaw",))
        angles = columns.stack(RPY)
        if not any(map(columns.unit, RPY)):
            if stamps is None:
                columns.refuse(np.abs(angles).max(axis=1) > _MAX_RADIANS, "angles are in radians")
            elif _in_degrees(angles, stamps):
                angles, findings = np.radians(angles), (_DEGREES,)
        if forms and not all(map(columns.has, RPY)):
            apart = np.abs(wrap(_batched(rotations.to_rpy, forms[0]) - angles)) * [
                columns.has(name) for name in RPY
            ]
            columns.refuse(apart.max(axis=1) > _MAX_DISAGREEMENT, _TWO_ROTATIONS)
        else:
            forms.append(_batched(rotations.from_rpy, angles))
    if not forms:
        raise InputError(
            "needs one rotation: qx,qy,qz,qw or roll,pitch,yaw or rx,ry,rz, or yaw alone"
        )
    for other in forms[1:]:
        apart = _batched(angle_between, forms[0], other)
        columns.refuse(apart > _MAX_DISAGREEMENT, _TWO_ROTATIONS)
    # A robot on the floor may log its tilt and no height; an arm may not.
    if stamps is None and columns.has("qx", "rx", "roll", "pitch"):
        _require(columns, XYZ)
    return Pose(forms[0], xyz), findings


def _require(columns: Columns, names: Sequence[str]) -> None:
    if missing := [name for name in names if not columns.has(name)]:
        raise InputError(
            f"no column {', '.join(map(repr, missing))}; a part of the pose is missing"
        )


def _in_degrees(rpy: Floats, stamps: Floats) -> bool:
    """A heading in radians may count whole turns, but then it gets there gradually."""
    beyond = np.abs(rpy).max(axis=0) > _MAX_RADIANS
    if beyond[:2].any() or not beyond[2]:
        return bool(beyond.any())
    rows = np.unique((stamps - stamps.min()) // _TURN_STEP, return_index=True)[1]
    turns = np.abs(np.diff(rpy[rows, 2]))
    sudden = turns > np.minimum(_MAX_TURN_RATE * np.diff(stamps[rows]), np.pi)
    return bool(turns[sudden].sum() > turns.sum() / 2)


def _covariance(columns: Columns) -> Floats | None:
    """A message's may be zeros, or anything else, where its publisher has none."""
    if not columns.has(*VARIANCES):
        return None
    if columns.header:
        return _declared_covariance(columns)
    with suppress(InputError):
        if (covariance := _declared_covariance(columns)).any():
            return covariance
    return None


def _declared_covariance(columns: Columns) -> Floats:
    covariance = np.zeros((len(columns.table.lines), 3, 3))
    # A variance is in the square of its column's unit.
    units = [columns.unit(name) or 1.0 for name in ("x", "y", "yaw")]
    for name, (row, column) in VARIANCES.items():
        if row == column and not columns.has(name):
            raise InputError(f"has variances but no column {name!r}")
        values = columns.numbers(name) * units[row] * units[column]
        covariance[:, row, column] = covariance[:, column, row] = values
    columns.refuse((np.einsum("nii->ni", covariance) < 0).any(axis=1), "a variance is negative")
    return covariance
