"""How loose markers differ from their target file: each one's place, turn and size."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.errors import shortlist
from mirror_calibration.estimation.priors import SCALES, Prior
from mirror_calibration.estimation.significance import LIKELY, is_significant
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, norm, times
from mirror_calibration.geometry.pose import Pose, align, composed_covariance
from mirror_calibration.geometry.rotations import skew
from mirror_calibration.measurement.equipment_priors import diagonal_prior
from mirror_calibration.measurement.print_shape import PrintShape
from mirror_calibration.model.target import Marker, Markers, Target

MAX_MARKERS = 60  # in one fit, whose time grows with their cube
# One sigma, in metres and radians. A tape's grows by a share of the markers' spacing.
_TAPE, _TAPE_SHARE, _SHEET = (0.003, 0.01), 0.002, (1e-4, 1e-3)
_MAX_SHEET = 0.515  # metres: the diagonal of A3
_MAX_GAP_IN_A_GRID = 0.5  # of a marker's size
_MAX_LOOSE_ON_A_SHEET = 12  # more were not glued on by hand
_ORDINARY = 4.0  # sigmas of the prior, within which a marker is not named
_LEAST_NAMED = np.array([0.002, 0.02])
_MAX_SIZE_ERROR = 0.015
_MAX_LINEAR = 0.3
_EACH = 7
MIN_VIEWS_TO_CORRECT = 3
REFINED_NOTE = "target_refined.yaml has the markers where these views put them."
_REMEDY = (
    "Measure them again, and check which way up each is. With three views or more, "
    "target_refined.yaml has those that could be placed."
)


@dataclass(frozen=True, eq=False)
class MarkerLayout:
    """The unknowns are a shift, a turn about its centre and a relative size for each of the
    `numbers`, and last a size that all share. `sigmas` (n, 2) are of the shift and the turn."""

    pattern: Markers
    numbers: tuple[int, ...]
    sigmas: Floats
    on_a_sheet: bool

    @classmethod
    def of(cls, target: Target) -> "MarkerLayout | None":
        """None for a single marker, a printed grid of many, and any other kind of target."""
        pattern = target.pattern
        if not isinstance(pattern, Markers) or len(pattern.markers) < 2:
            return None
        markers = pattern.markers.values()
        corners = np.array(list(pattern.marker_corners.values()))
        centres = corners.mean(axis=1)
        nearest = np.array([np.partition(norm(centres - centre), 1)[1] for centre in centres])
        on_a_sheet = _share_a_sheet(corners, nearest)
        stated = any(marker.sigma for marker in markers)
        if on_a_sheet and len(markers) > _MAX_LOOSE_ON_A_SHEET and not stated:
            return None
        usual = (
            _SHEET if on_a_sheet else (_TAPE[0] + _TAPE_SHARE * float(np.median(nearest)), _TAPE[1])
        )
        sigmas = np.array([marker.sigma or usual for marker in markers])
        return cls(pattern, tuple(pattern.markers), sigmas, on_a_sheet)

    def only(self, chosen: Ints) -> "MarkerLayout":
        numbers = tuple(self.numbers[k] for k in chosen)
        return replace(self, numbers=numbers, sigmas=self.sigmas[chosen])

    @cached_property
    def corners(self) -> Floats:
        return np.reshape([self.pattern.marker_corners[n] for n in self.numbers], (-1, 4, 3))

    @property
    def unknowns(self) -> int:
        return _EACH * len(self.numbers) + 1

    def owners(self, points: Floats) -> Ints:
        """For points (M, 3), the place in `numbers` of the marker with the nearest corner."""
        corners = self.corners.reshape(-1, 3) - self.corners[0, 0]
        reach = np.square(corners).sum(axis=1) / 2 - (points - self.corners[0, 0]) @ corners.T
        return reach.argmin(axis=1) // 4

    def basis(self, points: Floats, owners: Ints | None = None) -> Floats:
        """How corners move (M, 3, unknowns), for a `Displacement`. An owner of -1 is no marker."""
        owners = self.owners(points) if owners is None else owners
        rows = np.flatnonzero(owners >= 0)
        spokes = points[rows] - self.corners.mean(axis=1)[owners[rows]]
        own = np.dstack([np.tile(np.eye(3), (len(rows), 1, 1)), -skew(spokes), spokes])
        basis = np.zeros((len(points), 3, self.unknowns))
        columns = _EACH * owners[rows, None, None] + np.arange(_EACH)
        basis[rows[:, None, None], np.arange(3)[:, None], columns] = own
        basis[rows, :, -1] = spokes
        return basis

    def prior(self, block: str, print_sigma: float) -> Prior:
        sigmas, groups = [], []
        for number, (shift, turn) in zip(self.numbers, self.sigmas.tolist(), strict=True):
            sigmas += [*[shift] * 3, *[turn] * 3, print_sigma]
            groups += np.repeat(self._groups(number), [3, 3, 1]).tolist()
        return diagonal_prior(
            block, [0] * self.unknowns, [*sigmas, print_sigma], [*groups, "marker size"]
        )

    def room_for(self, suspects: Mask) -> dict[str, float]:
        """Scales under which those markers (n,) are all but free."""
        numbers = np.array(self.numbers)[suspects].tolist()
        return {group: float(SCALES[-1]) for number in numbers for group in self._groups(number)}

    def _groups(self, number: int) -> list[str]:
        """The default may prove too wide or too narrow for all markers; a stated sigma stands alone."""
        joint = " " if self.pattern.markers[number].sigma else "/"
        return [f"place{joint}{number}", f"turn{joint}{number}", f"size {number}"]

    def beyond_reach(self, values: Floats) -> Mask:
        """The markers (n,) that these values turn or resize by more than a first order holds for."""
        each = values[:-1].reshape(-1, _EACH)
        return np.maximum(norm(each[:, 3:6]), np.abs(each[:, 6])) > _MAX_LINEAR

    def left_out(self, owners: Ints, inliers: Mask) -> Mask:
        """The markers (n,) that have lost most of their corners."""
        count = len(self.numbers)
        return 2 * np.bincount(owners, inliers, count) < np.bincount(owners, minlength=count)

    def disagreeing(self, values: Floats, covariance: Floats, left_out: Mask) -> dict[int, str]:
        """How each marker is off, by number, for those that are further off than is ordinary."""
        found = {}
        for k, number in enumerate(self.numbers):
            limits = [*np.maximum(_ORDINARY * self.sigmas[k], _LEAST_NAMED), _MAX_SIZE_ERROR]
            shift, turn, size = (
                _beyond(values, covariance, slice(_EACH * k + start, _EACH * k + stop), limit)
                for start, stop, limit in zip((0, 3, 6), (3, 6, 7), limits, strict=True)
            )
            ways = [f"{shift * 1e3:.0f} mm off"] if shift else []
            ways += [f"turned by {np.degrees(turn):.0f} degrees"] if turn else []
            ways += [f"{size:.0%} off in size"] if size and not turn else []
            if left_out[k] or ways:
                found[number] = "does not fit at all" if left_out[k] else " and ".join(ways)
        return found

    def size_findings(self, values: Floats, covariance: Floats) -> list[Finding]:
        if not _beyond(values, covariance, slice(-1, None), _MAX_SIZE_ERROR):
            return []
        sentence = (
            f"For their spacing, the markers look {1 + values[-1]:.3f} times as large as the target "
            "file says. Measure a marker's size across its black square, and their spacing again."
        )
        return [Finding("rescaled_print", sentence)]

    def corrected(self, target: Target, values: Floats, covariance: Floats, used: Mask) -> Target:
        """The target with the `used` markers (n,) where they were found, and their new sigmas.

        No image shows how the markers are off together. That part goes to the target's pose, or
        stays with each marker where the target has none.
        """
        if not target.pose:
            own, pose_covariance = covariance, None
        else:
            own, pose_covariance = self._about_their_mean(covariance, used)
        corners = self.corners.reshape(-1, 3)
        moved = corners + times(self.basis(corners, np.arange(len(corners)) // 4), values)
        motions, factors = align(self.corners, moved.reshape(-1, 4, 3), scaled=True)
        variances = np.diag(own)[:-1].clip(0).reshape(-1, _EACH)[:, :6].reshape(-1, 2, 3)
        markers = dict(self.pattern.markers)
        for k in np.flatnonzero(used).tolist():
            old = markers[self.numbers[k]]
            pose = replace(old.target_T_marker, xyz=factors[k] * old.target_T_marker.xyz)
            shift, turn = (float(f"{s:.2g}") for s in np.sqrt(variances[k].max(axis=1)))
            size = round(old.size * float(factors[k]), 5)
            markers[self.numbers[k]] = Marker(size, motions[k] @ pose, (shift, turn))
        target = replace(target, pattern=replace(self.pattern, markers=markers), omitted=())
        if pose_covariance is None:
            return target
        pose = target.parent_T_target
        return target.with_pose(
            pose,
            composed_covariance(pose, target.pose_covariance, Pose.identity(), pose_covariance),
        )

    def _about_their_mean(self, covariance: Floats, used: Mask) -> tuple[Floats, Floats]:
        """The covariance without the rigid motion of the whole, and that motion's (6, 6)."""
        rigid = np.zeros((len(self.numbers), _EACH, 6))
        rigid[used, :6] = np.eye(6)
        rigid[used, :3, 3:] = -skew(self.corners.mean(axis=1)[used])
        rigid = np.vstack([rigid.reshape(-1, 6), np.zeros(6)])
        corners = self.corners[used].reshape(-1, 3)
        basis = self.basis(corners, np.repeat(np.flatnonzero(used), 4)).reshape(-1, self.unknowns)
        mean = np.linalg.pinv(basis @ rigid) @ basis
        rest = np.eye(self.unknowns) - rigid @ mean
        return rest @ covariance @ rest.T, mean @ covariance @ mean.T


@dataclass(frozen=True, eq=False)
class LooseShape(PrintShape):
    """A print's five unknowns, and then those of its `layout`."""

    layout: MarkerLayout

    @classmethod
    def around(cls, shape: PrintShape, layout: MarkerLayout) -> "LooseShape":
        """Markers that share no sheet do not stretch or bow together."""
        return cls(**{**vars(shape), "flat": shape.flat and layout.on_a_sheet}, layout=layout)

    def basis(self, points: Floats) -> Floats:
        return np.asfortranarray(np.dstack([super().basis(points), self.layout.basis(points)]))


def layout_findings(
    disagreeing: Mapping[int, str], seen: Collection[int] | None = None
) -> list[Finding]:
    """Of `MarkerLayout.disagreeing`; none unless one of them is among those `seen`."""
    if not disagreeing or (seen is not None and disagreeing.keys().isdisjoint(seen)):
        return []
    named = shortlist([f"marker {number} ({how})" for number, how in disagreeing.items()], 5)
    sentence = f"The markers are not where the target file puts them: {named}. {_REMEDY}"
    return [Finding("wrong_layout", sentence)]


def _beyond(values: Floats, covariance: Floats, part: slice, limit: float) -> float:
    """The length of that part, if it is over the limit and more than its error; otherwise 0."""
    own = values[part]
    if (length := float(np.linalg.norm(own))) <= limit:
        return 0.0
    chi_square = own @ np.linalg.solve(covariance[part, part], own)
    return length * is_significant(float(chi_square), len(own), LIKELY)


def _share_a_sheet(corners: Floats, nearest: Floats) -> bool:
    """In one plane, and either within a sheet of paper or packed as a printed grid is.

    `nearest` is the distance from each marker to the next.
    """
    extent = float(norm(np.ptp(corners.reshape(-1, 3), axis=0)))
    if np.linalg.eigvalsh(np.cov(corners.reshape(-1, 3).T))[0] > (1e-5 * extent) ** 2:
        return False
    sizes = norm(corners[:, 1] - corners[:, 0])
    return extent <= _MAX_SHEET or bool((nearest <= (1 + _MAX_GAP_IN_A_GRID) * sizes).all())
