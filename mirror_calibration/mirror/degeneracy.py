"""Mirror poses that leave the camera free.

If all planes of a mirror share one line, the camera can turn about that line unnoticed. Parallel
planes are the same case with the line at infinity. Noise hides this from the covariance, so the
data are fitted again with the planes held to such a pencil, for a likelihood-ratio test.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.problem import Linearization, Planes, State, Term, Vectors
from mirror_calibration.estimation.significance import CERTAIN, LIKELY, chi_square_limit
from mirror_calibration.estimation.solver import solve
from mirror_calibration.estimation.verdict import format_direction
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    cross,
    group_sums,
    norm,
    rows_of,
    tangent_basis,
    transposed,
    unit,
)
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import plane_through, reflection
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.mirror.problem import Arrangement, mirror_block
from mirror_calibration.mirror.solution import MirrorSolution

_FEW_VIEWS = 10  # so few can mimic a tilting mirror, however much their images differ
# Radians. The tangent planes of a real mirror on a hinge leave their pencil by a tenth of this, since
# the light meets it in different places. That is a curvature of 0.02 /m over 10 cm.
_MIN_SPREAD = 0.002
_PARALLEL_WITHIN = np.radians(2)  # only chooses the advice


@dataclass(frozen=True, eq=False)
class PencilTest:
    """`chi_square` is how much worse the pencil fits; `ends` (2, 4) are its outermost planes."""

    mirror: int
    chi_square: float
    dof: int
    ends: Floats

    @property
    def degenerate(self) -> bool:
        deviate = CERTAIN if self.dof > 3 else LIKELY  # three views are never `good`
        return not self.chi_square > chi_square_limit(self.dof, deviate)

    @property
    def inflation(self) -> float:
        """Of the variance: `dof` parts of the spread that the fit relies on are noise."""
        return (self.chi_square / (self.chi_square - self.dof)) ** 2

    def finding(self, base_R_camera: Floats, base_frame: str, mirrors: int) -> Finding:
        name = "mirror" if mirrors == 1 else f"mirror {self.mirror + 1} (counted from the target)"
        first, second = self.ends[:, :3]
        hinge = cross(first, second)
        if norm(hinge) < np.sin(_PARALLEL_WITHIN):
            return Finding(
                "degenerate_motion",
                f"The {name} poses are parallel as far as the noise can tell, so the camera's "
                f"position along {format_direction(base_R_camera @ first)} in {base_frame} is free. "
                "Tilt the mirror by 10 degrees or more, both up and down and left and right.",
            )
        upright = abs(hinge[1]) > abs(hinge[0])
        missing = "tilt it up and down" if upright else "turn it left and right"
        return Finding(
            "degenerate_motion",
            f"The {name} only turned about one line, like a door on a hinge, as far as the noise "
            "can tell. The camera is free to turn about that line, which runs along "
            f"{format_direction(base_R_camera @ unit(hinge))} in {base_frame}. Also {missing}, as "
            "the image shows it, by 10 degrees or more, and change its distance.",
        )


def is_nearly_a_pencil(solution: MirrorSolution, mirror: int) -> bool:
    """Whether a mirror's own unevenness could account for all that its planes depart from one."""
    planes, parent = solution.fit.state[mirror_block(mirror)].value, _parents(solution, mirror)
    scaled = planes / [1, 1, 1, np.abs(planes[:, 3]).mean()]
    scatter = group_sums(scaled[:, :, None] * scaled[:, None], parent, parent.max() + 1)
    return bool(np.linalg.eigvalsh(scatter)[:, :2].sum() < _MIN_SPREAD**2 * len(planes))


def _parents(solution: MirrorSolution, mirror: int) -> Ints:
    """For each plane of a mirror, the placement of the mirror before it."""
    paths = solution.views.paths
    parent = np.zeros(paths[:, mirror].max() + 1, dtype=np.intp)
    if mirror:
        parent[paths[:, mirror]] = paths[:, mirror - 1]
    return parent


def pencil_test(solution: MirrorSolution, mirror: int) -> PencilTest:
    """Hold a mirror to a pencil within each placement of the mirror before it."""
    fit, block, parent = solution.fit, mirror_block(mirror), _parents(solution, mirror)
    variance = solution.uncertainty.view_variance * solution.pixel_weight
    terms = [pencil_term(term, block, parent) for term in fit.terms]
    dof = max(2 * len(parent) - 4 * (int(parent.max()) + 1) + 1, 1)
    hopeless = fit.cost + 100 * variance * chi_square_limit(dof, CERTAIN)

    tests = []
    for initial in [fit.state, *([] if mirror else _as_if_parallel(solution))]:
        ends, blend = _nearest_pencils(initial[block].value, parent)
        state = {name: value for name, value in initial.items() if name != block}
        state |= {"ends": Planes(ends), "blend": Vectors(blend[:, None])}
        held = solve(state, terms, fixed=fit.fixed, max_iterations=0)
        cost = held.cost - held.step(1e-9)[1]
        if not cost > hopeless:
            held = solve(state, terms, fixed=fit.fixed, max_iterations=60, tolerance=0.05)
            cost = held.cost
        ends = held.state["ends"].value[:2]
        tests.append(PencilTest(mirror, (cost - fit.cost) / variance, dof, ends))
    return min(tests, key=lambda test: test.chi_square)


def _as_if_parallel(solution: MirrorSolution) -> Iterator[State]:
    """States near the camera, if the images may look alike: parallel mirrors let a fit run far off."""
    arrangement, views = solution.arrangement, solution.views
    for images in _alike_images(solution):
        turns = angle_between(images.rotation, images.rotation.mean(axis=0))
        if len(turns) > _FEW_VIEWS and np.median(turns) > np.radians(10):
            continue
        places = images.apply(views.centre)
        middle = places.mean(axis=0)
        normal = np.linalg.svd(places - middle, full_matrices=False)[2][0]
        centre = middle - (middle @ normal) * normal
        planes = arrangement.planes.copy()
        planes[:, 0] = plane_through(np.broadcast_to(normal, places.shape), (centre + places) / 2)
        camera_T_target = (reflection(planes[:, 0]) @ images)[turns.argmin()]
        yield {**solution.fit.state, **Arrangement(camera_T_target, planes).state(views)}


def _alike_images(solution: MirrorSolution) -> Iterator[Pose]:
    """The images in the first mirror as fitted; and, where views have several poses, as chosen alike.

    A fit is free to pick a different candidate in each view, which looks like a mirror being tilted.
    """
    yield solution.arrangement.images(1)
    views = solution.views
    if views.mirrors == 1 and len(views.view) <= 6 * len(views):
        poses = views.pnp(0)
        for rotation in poses.candidates.rotation[0, poses.valid[0]]:
            turns = angle_between(poses.candidates.rotation, rotation)
            turns[~poses.valid] = np.inf
            yield poses.candidates[np.arange(len(views)), turns.argmin(axis=1)]


def pencil_term(term: Term, block: str, parent: Ints) -> Term:
    """`term` with each plane of `block` a `blend` of the two `ends` of its parent's pencil."""
    if block not in dict(term.links):
        return term
    place = term.place(block)
    plane = term.links[place][1]

    def evaluate(state: State) -> Linearization:
        ends, blend = state["ends"].value, state["blend"].value
        first, second = ends[2 * parent], ends[2 * parent + 1]
        mixed = first + blend * (second - first)
        length = norm(mixed[:, :3])[:, None]
        planes = mixed / length
        residuals, jacobians = term.evaluate({**state, block: Planes(planes)})

        by_mixed = _step_basis(planes)
        by_mixed[:, 2, :3] = -planes[:, 3:] * planes[:, :3]
        by_mixed /= length[..., None]
        sources = [
            (1 - blend)[..., None] * transposed(_step_basis(first)),
            blend[..., None] * transposed(_step_basis(second)),
            (second - first)[..., None],
        ]
        chain = rows_of(by_mixed @ np.concatenate(sources, axis=2), plane)
        chained = np.einsum("mki,mij->mkj", jacobians[place], chain)
        others = [jacobian for i, jacobian in enumerate(jacobians) if i != place]
        return residuals, [*others, chained[..., :3], chained[..., 3:6], chained[..., 6:]]

    links = [link for link in term.links if link[0] != block]
    links += [("ends", 2 * parent[plane]), ("ends", 2 * parent[plane] + 1), ("blend", plane)]
    return replace(term, links=links, evaluate=evaluate)


def _step_basis(planes: Floats) -> Floats:
    """The directions (P, 3, 4) in which `Planes` steps."""
    basis = np.zeros((len(planes), 3, 4))
    basis[:, :2, :3], basis[:, 2, 3] = tangent_basis(planes[:, :3]), 1
    return basis


def _nearest_pencils(planes: Floats, parent: Ints) -> tuple[Floats, Floats]:
    ends, blend = [], np.zeros(len(planes))
    for members in (parent == group for group in range(parent.max() + 1)):
        scale = np.array([1, 1, 1, np.sqrt(np.mean(planes[members, 3] ** 2)) + 1e-9])
        group = planes[members] / scale
        group *= np.where(group[:, :3] @ group[0, :3] < 0, -1, 1)[:, None]
        mean = unit(group.mean(axis=0))
        group /= np.maximum(group @ mean, 1e-3)[:, None]
        direction = np.linalg.svd(group - mean, full_matrices=False)[2][0]
        along = (group - mean) @ direction
        pair = (mean + np.outer([along.min() - 1e-6, along.max() + 1e-6], direction)) * scale
        pair /= norm(pair[:, :3])[:, None]
        weights = np.linalg.lstsq((pair / scale).T, group.T, rcond=None)[0]
        ends.append(pair)
        blend[members] = weights[1] / weights.sum(axis=0)
    return np.concatenate(ends), blend
