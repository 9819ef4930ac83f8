"""Every stage's derivatives, and that the statistics keep the terms that are not pixels."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import assert_jacobians, random_poses

from mirror_calibration.estimation.problem import Planes, Poses, Term, Vectors, prior_term
from mirror_calibration.estimation.solver import solve
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.geometry.arrays import unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.chain import Lens, carry, reprojection_term
from mirror_calibration.measurement.path_correction import CorrectedPath, Places
from mirror_calibration.measurement.stages import (
    EulerRigid,
    FixedRigid,
    FreePoints,
    Reflection,
    Rigid,
)
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.degeneracy import pencil_test
from mirror_calibration.mirror.problem import mirror_term
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.mirror.views import arrange_views

RATIONAL = (
    0.2,
    -0.1,
    0.003,
    -0.002,
    0.02,
    0.3,
    -0.05,
    0.01,
    0.002,
    0.001,
    -0.003,
    0.001,
    0.02,
    -0.01,
)
LENSES = {
    "none": ("plumb_bob", (), 9),
    "plumb_bob": ("plumb_bob", RATIONAL[:5], 9),
    "rational_polynomial": ("rational_polynomial", RATIONAL, 9),
    "equidistant": ("equidistant", (0.05, -0.02, 0.01, -0.003), 8),
}


@pytest.mark.parametrize("name", LENSES)
def test_a_chain_of_every_stage(rng, name):
    model, distortion, count = LENSES[name]
    index, first = np.arange(6) % 2, np.zeros(6, int)
    places = Places(index, rng.random(6), between=True)
    path = CorrectedPath(random_poses(rng, 6), places, index, rng.normal(size=(6, 3)))
    stages = [
        FreePoints("points", np.arange(6)),
        *(
            Rigid("poses", index),
            Rigid("others", index, inverse=True),
            FixedRigid(random_poses(rng)),
        ),
        *(
            EulerRigid("bases", index),
            Reflection("planes", index),
            Rigid("one", first, inverse=True),
        ),
        *(path, replace(path, map_T_base=random_poses(rng, 6), inverse=True)),
    ]
    state = {
        "points": Vectors(rng.normal(size=(6, 3))),
        "poses": Poses(random_poses(rng, 2)),
        "others": Poses(random_poses(rng, 2)),
        "one": Poses(random_poses(rng, 1)),
        "bases": Vectors(rng.normal(size=(2, 6))),
        "planes": Planes(np.column_stack([unit(rng.normal(size=(2, 3))), [0.3, 0.5]])),
        "path": Vectors(rng.normal(0, 0.1, (3, 3))),
        "time_offsets": Vectors(rng.normal(0, 0.1, (2, 1))),
        "intrinsics": Vectors(rng.normal(0, 0.02, (1, count))),
    }
    in_view = (
        rng.uniform([-2, -2, 4], [2, 2, 6], (6, 3)) - carry(state, np.zeros((6, 3)), stages)[0]
    )
    stages.append(FixedRigid(Pose(np.eye(3), in_view)))
    lens = Lens(Camera(640, 480, 500, 510, 320, 240, model, distortion, skew=2.0), free=True)
    term = reprojection_term(np.zeros((6, 3)), stages, lens, np.zeros((6, 2)))

    def summed(state):
        """Two stages link to the path, and differences see only their sum."""
        residuals, jacobians = term.evaluate(state)
        shared = {}
        for (block, members), jacobian in zip(term.links, jacobians, strict=True):
            key = block, members.tobytes()
            shared[key] = shared.get(key, 0) + jacobian
        return residuals, list(shared.values())

    links = list(
        {(block, members.tobytes()): (block, members) for block, members in term.links}.values()
    )
    assert_jacobians(Term(links, summed), state)


def test_a_fixed_stage_has_no_unknowns(rng):
    stages = [FixedRigid(random_poses(rng)), Rigid("poses", np.zeros(3, int))]
    term = reprojection_term(np.eye(3), stages, Lens(Camera(0, 0, 1, 1, 0, 0)), np.zeros((3, 2)))
    assert [block for block, _ in term.links] == ["poses"]
    assert_jacobians(term, {"poses": Poses(Pose(np.eye(3), np.array([0, 0, 20.0]))[None])})


def held_to(pose, sigma):
    def evaluate(state):
        return state["camera"].value.minus(pose) / sigma, [np.eye(6)[None] / sigma]

    return Term([("camera", np.zeros(1, int))], evaluate, name="drawing")


def solutions(rng, scene, camera):
    """Without a prior on the camera's pose, and with a tight one."""
    views = arrange_views(camera, scene.target, scene.observe(rng, 0.1), MirrorOptions())
    state = scene.arrangement.state(views)
    held = held_to(state["camera"].value, 1e-5)
    return [
        MirrorSolution(views, solve(state, [*terms, mirror_term(views)])) for terms in ([], [held])
    ]


def test_the_covariance_and_the_test_of_the_intrinsics_keep_other_terms(rng):
    scene = mirror_scene(rng, 12)
    free, held = solutions(rng, scene, scene.camera.corrected(np.full(2, 0.05)))
    assert np.sqrt(np.diag(held.uncertainty.covariance)) == pytest.approx(1e-5, rel=0.5)
    (free_bias, free_findings), (held_bias, held_findings) = (
        solution.check_intrinsics(Tolerance()) for solution in (free, held)
    )
    assert len(free_findings) == len(held_findings) == 1
    assert np.abs(held_bias).max() < 1e-4 < 0.005 < np.abs(free_bias).max()


def test_the_pencil_test_keeps_other_terms(rng):
    scene = mirror_scene(rng, 12, motion="hinged")
    solution = solutions(rng, scene, scene.camera)[0]
    state = {**solution.fit.state, "extra": Vectors(np.zeros((1, 1)))}
    pulls = [prior_term("extra", np.array([mean]), np.eye(1)) for mean in (-30, 30)]
    more = MirrorSolution(solution.views, solve(state, [*pulls, *solution.fit.terms]))
    assert pencil_test(more, 0).chi_square == pytest.approx(
        pencil_test(solution, 0).chi_square, abs=5
    )
