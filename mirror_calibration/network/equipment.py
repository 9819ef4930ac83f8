"""How far the lenses, the robot, the floor and the map may be from what the site says of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mirror_calibration.estimation.hat_matrix import HatMatrix
from mirror_calibration.estimation.priors import SCALES
from mirror_calibration.estimation.problem import State, Term, Vectors, linear_term
from mirror_calibration.estimation.widening import Cause, causes_of_misfit
from mirror_calibration.geometry.arrays import Floats, Ints
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import skew
from mirror_calibration.measurement.chain import INTRINSICS, Stage, only_member
from mirror_calibration.measurement.equipment_priors import (
    EXACT,
    FOCAL,
    LENS,
    PRINT,
    focal_tied_to_lens,
    lens_prior,
    print_prior,
)
from mirror_calibration.measurement.print_shape import PrintShape
from mirror_calibration.measurement.stages import Displacement, EulerRigid, FixedRigid
from mirror_calibration.network.field import (
    FLOOR,
    RMS_WEIGHT,
    WARP,
    Field,
    OnFloor,
    dilation_term,
    warp_at,
)
from mirror_calibration.network.options import NetworkOptions
from mirror_calibration.network.sightings import SightingTable
from mirror_calibration.network.site import Site

# A block (2, 6) of small moves along and about the base's axes: of the target, and the robot's camera.
MOUNTS, TARGET, ROBOT_CAMERA = "mounts", 0, 1
MARKER_OFFSETS = "marker_offsets"  # a block (C, 3), in each camera's frame
PLACE, TURN, SIZE = "place", "turn", "size"  # groups
CORRECTIONS = 6  # fx, fy, cx, cy, k1 and k2; a floor shows too little of a lens for more

# A ruler and an eye, in metres and radians. A camera's centre is hidden in its housing.
_MOUNT_SIGMA, _MARKER_OFFSET_SIGMA = np.repeat([0.005, 0.015], 3), 0.01
_SIZE = 2.5  # in units of the print's sigma: detectors also see a marker a little small or large
# Of a field's sigma, a part is in its nodes. The rest is in waves so long that they carry a camera
# along with all that it sees, and turn it by their height over the reach.
_IN_NODES, _IN_LONG_WAVES, _REACH = 0.8, 0.6, 5.0
_GRIDS = {FLOOR: (1.5, 500), WARP: (4.0, 150)}  # the spacing in metres, and the most nodes


class Group(NamedTuple):
    """Unknowns that share a scale: of this `kind`, in one `member` of a block or, with -1, in all."""

    block: str
    member: int
    kind: str


@dataclass(frozen=True, eq=False)
class _Prior:
    """Member i of a block is `roots[i] @ z`, with each z of the scale of one of `groups` (N, d)."""

    roots: Floats
    groups: Ints


class Equipment:
    """The blocks beside the cameras and the path, each under a prior that gives way to evidence.

    What the options take as exact has no block. `causes` are the groups that the data widened.
    """

    def __init__(
        self,
        site: Site,
        seen: SightingTable,
        at_rows: Floats,
        spots: Floats,
        options: NetworkOptions,
    ) -> None:
        """The robot was `at_rows` (M, 2) when it was seen, and at `spots` (S, 2) in all.

        Those must be corrected: as a function of the reported place, a warp could undo its noise.
        """
        self._site, self._observers = site, np.unique(seen.observer).tolist()
        self._priors: dict[str, _Prior] = {}
        self._numbers: dict[Group, int] = {}
        self._field_sigmas = {FLOOR: options.floor_sigma, WARP: options.map_sigma}
        self._fields: dict[str, Field] = {}
        self.causes: list[Cause] = []

        target = site.robot.target
        points = target.parent_T_target.apply(np.array(list(target.points.values())))
        stated_turn = target.pose_sigma[3:].any()
        self._pivot = target.parent_T_target.xyz if stated_turn else points.mean(axis=0)
        self._add_mounts(0.0 if options.ideal else 1.0)
        if not options.ideal:
            self._add_lenses(options.focal_sigma)
            self._add_print(points - self._pivot, options.print_sigma)
            if seen.by_robot.any():
                root = _MARKER_OFFSET_SIGMA * np.eye(3)
                self._add(MARKER_OFFSETS, [root] * len(site.cameras), [PLACE] * 3)
            self._add_field(FLOOR, at_rows, 1)
            self._add_field(WARP, spots, 2)
        self.groups, self._scales = list(self._numbers), np.ones(len(self._numbers))
        self._widens = not options.ideal
        self.warp = warp_at(self._fields[WARP], spots) if WARP in self else None
        self._kept_scale = [dilation_term(self._fields[WARP], spots)] if WARP in self else []

    def __bool__(self) -> bool:
        return bool(self._priors)

    def __contains__(self, block: str) -> bool:
        return block in self._priors

    @property
    def as_given(self) -> State:
        return {name: Vectors(np.zeros(prior.groups.shape)) for name, prior in self._priors.items()}

    def prior_terms(self) -> list[Term]:
        def term(block: str, prior: _Prior) -> Term:
            whiten = np.linalg.inv(prior.roots) / self._scales[prior.groups][..., None]
            return linear_term([((block, np.arange(len(whiten))), whiten)])

        return [*(term(*entry) for entry in self._priors.items()), *self._kept_scale]

    def target_stages(self, seen: SightingTable, map_T_base: Pose) -> list[Stage]:
        """From the target's points as given to where they are, in a level base."""
        stages: list[Stage] = [_shift(-self._pivot)]
        if PRINT in self:
            basis = self._print_basis(seen.point - self._pivot)
            stages.append(Displacement(PRINT, only_member(len(seen)), basis))
        stages += [EulerRigid(MOUNTS, np.full(len(seen), TARGET)), _shift(self._pivot)]
        return stages + ([OnFloor.under(map_T_base, self._fields[FLOOR])] if FLOOR in self else [])

    def marker_stages(self, seen: SightingTable) -> list[Stage]:
        """Likewise for what the robot sees of each camera, in that camera's frame."""
        basis = np.broadcast_to(np.eye(3), (len(seen), 3, 3))
        return [Displacement(MARKER_OFFSETS, seen.camera, basis)] if MARKER_OFFSETS in self else []

    def robot_camera_stages(self, map_T_base: Pose, eye: Floats) -> list[Stage]:
        """From a level base to the one in which the robot's camera, at `eye`, has its given pose."""
        stages: list[Stage] = []
        if FLOOR in self:
            stages.append(OnFloor.under(map_T_base, self._fields[FLOOR], inverse=True))
        moved = EulerRigid(MOUNTS, np.full(len(map_T_base), ROBOT_CAMERA), inverse=True)
        return [*stages, _shift(-eye), moved, _shift(eye)]

    def weigh(self, hat: HatMatrix) -> bool:
        """Choose the scales by the evidence of a fit under these priors; whether any changed much."""
        from scipy import sparse

        if not self._widens:
            return False
        priors, step = self._priors, hat.step()[0]  # the rest of the search would pass for evidence
        inverses = (np.linalg.inv(prior.roots) for prior in priors.values())
        whiten = sparse.block_diag(
            [sparse.bsr_matrix((w, np.arange(len(w)), np.arange(len(w) + 1))) for w in inverses],
            "csr",
        )
        z = whiten @ np.concatenate([(hat.state[b].value + step[b]).ravel() for b in priors])
        covariance = whiten @ (whiten @ hat.covariance_of(*priors)).T
        numbers = np.concatenate([prior.groups.ravel() for prior in priors.values()])
        members = [np.flatnonzero(numbers == number) for number in range(len(self.groups))]
        self.causes = causes_of_misfit(z, covariance, members, self._scales)

        before, self._scales = self._scales, np.ones(len(self.groups))
        for cause in [*self.causes, *(rival for each in self.causes for rival in each.rivals)]:
            self._scales[cause.group] = max(self._scales[cause.group], cause.scale)
        if INTRINSICS in self:
            self._tie_lenses()
        return bool(np.abs(np.log2(self._scales / before)).max() > 1.5)

    def unseen_covariance(self, camera: Floats, seen_at: Floats) -> Floats:
        """What long waves in the floor and the map add for a camera, which saw the robot at (M, 3)."""
        sigma = np.zeros(6)
        sizes = {self.groups[cause.group].block: cause.size for cause in self.causes}
        for block, axes in ((FLOOR, [2, 3, 4]), (WARP, [0, 1, 5])):
            if block in self:
                sigma[axes] = self._field_sigmas[block] * max(sizes.get(block, 1.0), 1.0)
        moves = np.eye(6)
        moves[:3, 3:] = skew((seen_at.mean(axis=0) if len(seen_at) else camera) - camera)
        moves *= _IN_LONG_WAVES * sigma / np.repeat([1, _REACH], 3)
        return moves @ moves.T

    def field_sigma(self, cause: Cause) -> float:
        """In metres, for the floor or the map."""
        return cause.size * _IN_NODES * self._field_sigmas[self.groups[cause.group].block]

    def _tie_lenses(self) -> None:
        """A site's cameras are calibrated alike, so if most are worse than ordinary, all may be."""
        kinds = FOCAL, LENS
        numbers = [[self._numbers[Group(INTRINSICS, n, k)] for k in kinds] for n in self._observers]
        usual = np.sort(self._scales[np.array(numbers)].max(axis=1))[len(numbers) // 2]
        for own in numbers:
            tied = focal_tied_to_lens(dict(zip(kinds, self._scales[own], strict=True)))
            self._scales[own] = np.maximum(
                [tied[kind] for kind in kinds], min(usual, SCALES[1]) / 2
            )

    def _add(
        self, block: str, roots: Sequence[Floats], kinds: Sequence[str], *, shared: bool = False
    ) -> None:
        groups = [
            [
                self._numbers.setdefault(Group(block, -1 if shared else n, k), len(self._numbers))
                for k in kinds
            ]
            for n in range(len(roots))
        ]
        self._priors[block] = _Prior(np.array(roots), np.array(groups))

    def _add_mounts(self, ordinary: float) -> None:
        """An axis whose sigma is stated has that."""
        robot = self._site.robot
        stated = np.array([robot.target.pose_covariance, robot.covariance])
        sigmas = np.where(np.einsum("nii->ni", stated) > 0, 0, ordinary * _MOUNT_SIGMA)
        if ordinary or stated.any():
            covariances = stated + (np.square(sigmas) + EXACT**2)[..., None] * np.eye(6)
            variances, axes = np.linalg.eigh(covariances)  # a stored one may be a little indefinite
            definite = axes * variances.clip(EXACT**2)[:, None] @ axes.swapaxes(1, 2)
            self._add(MOUNTS, list(np.linalg.cholesky(definite)), [PLACE] * 3 + [TURN] * 3)

    def _add_lenses(self, sigma: float) -> None:
        if sigma:
            some = next(lens for lens in self._site.lenses if lens)
            priors = [lens_prior(lens or some, sigma) for lens in self._site.lenses]
            roots = [prior.root[:CORRECTIONS, :CORRECTIONS] for prior in priors]
            self._add(INTRINSICS, roots, priors[0].groups[:CORRECTIONS])

    def _add_print(self, points: Floats, sigma: float) -> None:
        if sigma and len(points) > 1:
            self._shape = PrintShape.of(points)
            prior = print_prior(PRINT, self._shape, sigma)
            root = np.diag([_SIZE * sigma, *np.diag(prior.root)])
            self._add(PRINT, [root], [SIZE, *prior.groups])

    def _print_basis(self, points: Floats) -> Floats:
        return np.concatenate([points[..., None], self._shape.basis(points)], axis=2)

    def _add_field(self, block: str, places: Floats, width: int) -> None:
        if sigma := self._field_sigmas[block]:
            field = self._fields[block] = Field.over(places, *_GRIDS[block])
            root = _IN_NODES * sigma / RMS_WEIGHT * np.eye(width)
            self._add(block, [root] * len(field.nodes), [block] * width, shared=True)


def _shift(by: Floats) -> FixedRigid:
    return FixedRigid(replace(Pose.identity(), xyz=by))
