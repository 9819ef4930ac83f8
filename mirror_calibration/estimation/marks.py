"""A target's pose from measured marks: a rigid fit, whose misfit checks the measuring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.estimation.significance import LIKELY, chi_square_limit
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.pose import Pose, align
from mirror_calibration.geometry.rotations import skew
from mirror_calibration.model.marks import DIRECTIONS, FittedMarks, Marks, nearest_direction
from mirror_calibration.model.target import Target, datum_marks

# One sigma in metres: of a ruler's reading, and of where the frame's origin was taken to be.
READING_SIGMA, ORIGIN_SIGMA = 0.001, 0.002
_MAX_TURN_SIGMA = 0.1  # radians; marks that fix a turn no better than this lie on a line
_MAX_COORDINATE = 1e8  # metres: no map on Earth has larger ones
_MAX_RESCALE = 2.0  # either way; no printer's "fit to page" does more
_MAX_SHAPE_ERROR = 0.1  # of the marks' spread, for them to have the target's shape at another size
_MAX_SUSPECTS = 8  # the marks that fit worst, among which a slip is sought
_MIN_COSINE = 0.5  # any direction has a cosine of 0.577 or more with its nearest axis
_UNITS = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 1 / 0.0254}


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Each mark (N, 3) on the target and as measured, and the sigma of a reading."""

    names: Sequence[str]
    model: Floats
    measured: Floats
    sigma: float

    @property
    def dof(self) -> int:
        return self.model.size - 6

    @property
    def pose(self) -> Pose:
        return align(self.model, self.measured)[0]

    @property
    def distances(self) -> Floats:
        return norm(self.pose.apply(self.model) - self.measured)

    @property
    def chi_square(self) -> float:
        return float(np.square(self.distances / self.sigma).sum())

    @property
    def fits(self) -> bool:
        return self.chi_square <= chi_square_limit(self.dof, LIKELY)

    @property
    def spans_a_plane(self) -> bool:
        spreads = np.linalg.svd(self.model - self.model.mean(axis=0), compute_uv=False)
        return bool(np.hypot(*spreads[1:]) * _MAX_TURN_SIGMA > max(self.sigma, 1e-6 * spreads[0]))

    @property
    def suspects(self) -> list[int]:
        return sorted(np.argsort(-self.distances)[:_MAX_SUSPECTS].tolist())

    @property
    def mirrored(self) -> "_Pairs":
        return replace(self, measured=self.measured * [1, -1, 1])

    def rescaled(self) -> tuple["_Pairs", float]:
        scale = float(align(self.model, self.measured, scaled=True)[1])
        return replace(self, model=self.model * scale), scale

    def swapped(self, first: int, second: int) -> "_Pairs":
        measured = self.measured.copy()
        measured[[first, second]] = measured[[second, first]]
        return replace(self, measured=measured)

    def without(self, mark: int) -> "_Pairs":
        names = [name for i, name in enumerate(self.names) if i != mark]
        model, measured = (np.delete(points, mark, 0) for points in (self.model, self.measured))
        return _Pairs(names, model, measured, self.sigma)


def with_marks(target: Target, marks: Marks) -> Target:
    """The target at the pose that fits the marks.

    The covariance is `s^2 (J'J)^-1` plus the shared errors, where `s` is the larger of a reading's
    sigma and the misfit's. Raises InputError for a slip that leaves the pose meaningless.
    """
    pairs = _paired({**datum_marks(target.pattern), **target.points}, marks)
    if not pairs.fits:
        _refuse_slips(pairs, marks)
    pairs, findings = _explained(pairs)
    pose = pairs.pose
    if contradiction := _contradiction(pose, marks):
        raise InputError(contradiction)
    if not marks.facing and (pairs.mirrored.fits or not pairs.fits):
        findings.append(_UNCHECKED_SIGN.format(nearest_direction(-pose.rotation[:, 2])))

    count = len(pairs.names)
    by_turn = -skew(pairs.model @ pose.rotation.T)
    jacobian = np.concatenate([np.tile(np.eye(3), (count, 1, 1)), by_turn], axis=2).reshape(-1, 6)
    misfit = pairs.sigma * np.sqrt(pairs.chi_square / pairs.dof)
    reading = max(pairs.sigma, misfit)
    origin = marks.shared.get("xyz", np.full(3, ORIGIN_SIGMA))
    shared = np.concatenate([origin, marks.shared.get("rpy", np.zeros(3))])
    inverse = np.linalg.pinv(jacobian)
    covariance = reading**2 * inverse @ inverse.T + np.diag(shared**2)
    note = (
        f"The target's pose is fitted to {count} marks, which agree to {misfit * 1e3:.1f} mm; each "
        f"reading counts as good to {reading * 1e3:.2g} mm. They cannot show an error in the origin "
        f"that they were measured from, which counts as {origin.max() * 1e3:.2g} mm (pose_sigma)."
    )
    fitted = FittedMarks(marks, pose, tuple(findings), note)
    return replace(target.with_pose(pose, covariance), marks=fitted)


def _paired(points: Mapping[str, Floats], marks: Marks) -> _Pairs:
    names = list(marks.places)
    if len(names) < 3:
        raise InputError(f"3 or more are needed, not {len(names)}")
    if not points:
        raise InputError("this target has no points to measure; give xyz and a rotation")
    for name in names:
        if name not in points:
            raise InputError(f"the target has no mark {name!r}; {suggestion(name, list(points))}")
    model = np.array([points[name] for name in names])
    measured = np.array(list(marks.places.values()))
    if max(np.abs(model).max(), np.abs(measured).max()) > _MAX_COORDINATE:
        raise InputError("a coordinate is far too large; write metres")
    pairs = _Pairs(names, model, measured, marks.sigma or READING_SIGMA)
    if not pairs.spans_a_plane:
        raise InputError(
            f"they lie on one line, or too near one for readings good to {pairs.sigma * 1e3:g} mm, "
            "which leaves the target free to turn about it; add a mark far from that line"
        )
    if not np.ptp(measured, axis=0).any():
        raise InputError("they are all at one place; fill in what you measured")
    return pairs


def _refuse_slips(pairs: _Pairs, marks: Marks) -> None:
    """Raise where another unit, sign or order of the same numbers would fit."""
    for candidate in (pairs, pairs.mirrored):
        rescaled, scale = candidate.rescaled()
        spread = norm(rescaled.model - rescaled.model.mean(axis=0)).mean()
        similar = rescaled.distances.mean() < _MAX_SHAPE_ERROR * spread
        if similar and not 1 / _MAX_RESCALE < scale < _MAX_RESCALE:
            units = [name for name, size in _UNITS.items() if abs(np.log(scale / size)) < 0.2]
            raise InputError(
                f"they lie {scale:.3g} times as far apart as on the target"
                f"{''.join(f', as if in {unit}' for unit in units)}; write both the marks and the "
                "target's sizes in metres"
            )
    # Marks that only just misfit would also fit with two close ones swapped, or mirrored.
    decisive = pairs.chi_square - chi_square_limit(pairs.dof, LIKELY)

    def cures(other: _Pairs) -> bool:
        return other.fits and other.chi_square < decisive

    swaps = {
        f"{pairs.names[i]} and {pairs.names[k]}": other.pose
        for i, k in combinations(pairs.suspects, 2)
        if cures(other := pairs.swapped(i, k))
    }
    likely = [names for names, pose in swaps.items() if not _contradiction(pose, marks)]
    if cures(pairs.mirrored):
        also = "".join(f", and that {names} are not swapped" for names in likely)
        raise InputError(f"they are a mirror image of the target. {_CHECK_SIGNS}{also}")
    if swaps:
        raise InputError(
            f"{', or '.join(likely or swaps)} seem to be swapped: they fit the target only the "
            "other way round"
        )


def _explained(pairs: _Pairs) -> tuple[_Pairs, list[Finding]]:
    """The marks to use, and the simplest cause of any misfit."""
    rescaled, scale = pairs.rescaled()
    resized = rescaled.fits and pairs.chi_square - rescaled.chi_square > LIKELY**2
    if pairs.fits and not resized:
        return pairs, []
    rests = {i: pairs.without(i) for i in pairs.suspects if len(pairs.names) > 3}
    rests = {i: rest for i, rest in rests.items() if rest.spans_a_plane and rest.fits}
    # By Akaike's criterion: a mark left out frees two unknowns more than a scale does.
    if resized and all(rescaled.chi_square < rest.chi_square + 4 for rest in rests.values()):
        return pairs, [_RESCALED.format(scale)]
    if len(rests) == 1:
        ((mark, rest),) = rests.items()
        off = norm(rest.pose.apply(pairs.model[mark]) - pairs.measured[mark])
        return rest, [_BAD_MARK.format(pairs.names[mark], off * 1e3)]
    if rests:
        return pairs, [_ONE_OF.format(" or ".join(pairs.names[i] for i in rests))]
    lengths = {
        (i, k): [norm(points[i] - points[k]) * 1e3 for points in (pairs.measured, pairs.model)]
        for i, k in combinations(pairs.suspects, 2)
    }
    worst = max(lengths, key=lambda pair: np.ptp(lengths[pair]))
    names = [pairs.names[i] for i in worst]
    return pairs, [_MISFIT.format(pairs.distances.max() * 1e3, *names, *lengths[worst])]


def _contradiction(pose: Pose, marks: Marks) -> str:
    """Marks in one plane fit their mirror image too, by turning the target over."""
    for key, stated, what, found in (
        ("facing", marks.facing, "printed side", -pose.rotation[:, 2]),
        ("up", marks.up, "top", -pose.rotation[:, 1]),
    ):
        if stated and DIRECTIONS[stated] @ found < _MIN_COSINE:
            return (
                f"they turn the target's {what} to {nearest_direction(found)}, but `{key}` is "
                f"{stated}, as when they are a mirror image of it. {_CHECK_SIGNS}, and which mark is "
                "which"
            )
    return ""


_CHECK_SIGNS = "Check each axis's sign (on a base, x is forward, y left and z up)"
_UNCHECKED_SIGN = Finding(
    "incomplete_pose",
    "The target's marks would fit as well with a wrong sign, which turns it over. They have its "
    "printed side facing {0}; if that is so, add `facing: {0}` to its pose.",
)
_RESCALED = Finding(
    "rescaled_print",
    "The target's marks lie {0:.1%} as far apart as its file says, so the print seems rescaled. "
    "Measure its scale bars, and print it again at 100% or multiply the file's sizes by {0:.3f}.",
)
_BAD_MARK = Finding(
    "marks_disagree",
    "The target's mark {} is {:.0f} mm from where the others put it, and was left out. Measure it "
    "again.",
)
_ONE_OF = Finding(
    "marks_disagree",
    "One of the target's marks, {}, disagrees with the others. Measure them again, and check that "
    "the target is flat.",
)
_MISFIT = Finding(
    "marks_disagree",
    "The target's marks miss its shape by up to {:.0f} mm: {} to {} is {:.0f} mm as measured, and "
    "{:.0f} mm on the target. Measure them again, or say in mark_sigma how rough the readings are.",
)
