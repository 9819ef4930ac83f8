from dataclasses import replace

import numpy as np
import pytest
from support.mirror import scenes, solve
from support.scoring import fit_from_truth

from mirror_calibration.errors import InputError
from mirror_calibration.mirror.footprint import footprint
from mirror_calibration.mirror.simulation.scene import BOARD, three_points
from mirror_calibration.mirror.unmarked import Distance, reconstruct_unmarked
from mirror_calibration.model.observations import Observations


@pytest.mark.parametrize(
    ("settings", "share_found"),
    [
        ({"pattern": BOARD}, 0.95),
        ({"pattern": three_points()}, 0.95),
        ({"mirrors": 2, "views": 4, "distance": 0.3}, 0.85),
    ],
)
def test_points_are_as_good_as_the_best(settings, share_found):
    ours, best = [], []
    for scene, rng in scenes(3, body_points=40, **{"views": 8} | settings):
        observations = scene.observe(rng, 0.3)
        found, reference = (
            solve(scene, observations, ideal=True).points,
            fit_from_truth(scene, observations)[1],
        )
        ours += [found[name] - scene.body[name] for name in found]
        best += [reference[name] - scene.body[name] for name in found]
    assert len(ours) >= share_found * 3 * 40
    assert np.linalg.norm(ours) <= 1.15 * np.linalg.norm(best)


def test_the_room_the_frame_and_chance_matches_are_rejected():
    scene, rng = next(scenes(1, views=10, body_points=20))
    room = {f"room_{i}": np.array([-2.5, y, 0.4]) for i, y in enumerate(np.linspace(-0.5, 0.5, 5))}
    parts = [replace(scene, body=scene.body | room).observe(rng, 0.3)]
    for name, (plane,) in zip(scene.names, scene.planes, strict=True):
        on_mirror = np.array([0.1, 0.05, (plane[3] - plane[:2] @ [0.1, 0.05]) / plane[2]])
        pixels = [scene.camera.project(on_mirror), [900, 50], rng.uniform(100, 700, 2)]
        parts.append(Observations.of_image(name, ["frame", "wall", "chance"], np.array(pixels)))
    assert set(solve(scene, Observations.concatenate(parts)).points) == set(scene.body)


def test_an_unknown_feature_is_refused_without_reconstruct():
    scene, rng = next(scenes(1, body_points=1))
    with pytest.raises(InputError, match="'body_0' is not a point of the target"):
        solve(scene, scene.observe(rng, 0.3), reconstruct=False)


@pytest.mark.parametrize("flat", [False, True])
def test_one_distance_gives_the_body_in_the_cameras_frame(flat):
    for scene, rng in scenes(3, views=12, body_points=60):
        if flat:
            scene = replace(scene, body={k: np.array([0.1, *p[1:]]) for k, p in scene.body.items()})
        observations = scene.observe(rng, 0.3)
        observations = observations[np.char.startswith(observations.feature, "body")]
        far = max(
            scene.body, key=lambda name: np.linalg.norm(scene.body[name] - scene.body["body_0"])
        )
        distance = Distance("body_0", far, np.linalg.norm(scene.body[far] - scene.body["body_0"]))
        result = reconstruct_unmarked(scene.camera, observations, distance).result
        assert (result.verdict, result.transforms) == ("good", [])
        misses = [
            scene.base_T_camera.apply(point) - scene.body[name]
            for name, point in result.points.items()
        ]
        assert len(misses) >= 55
        assert np.linalg.norm(misses, axis=1).mean() < 0.006


def test_a_hinged_mirror_is_refused_without_a_target_too():
    scene, rng = next(scenes(1, views=10, body_points=40, motion="hinged"))
    assert (
        reconstruct_unmarked(
            scene.camera, scene.observe(rng, 0.3), Distance("0", "8", 0.2)
        ).result.verdict
        == "failed"
    )


def test_footprint_holds_the_body_and_warns_of_one_side(rng):
    angles = rng.uniform(-np.pi, np.pi, 3000)
    drum = np.column_stack(
        [0.2 * np.cos(angles), 0.2 * np.sin(angles), rng.uniform(0.05, 0.4, 3000)]
    )
    whole = footprint(np.vstack([drum, [0.9, 0, 0.2]]))
    assert not whole.warnings
    assert len(whole.polygon) <= 16
    np.testing.assert_allclose(np.linalg.norm(whole.polygon, axis=1), 0.204, atol=0.002)
    assert "one side only" in footprint(drum[drum[:, 0] > 0.05]).warnings[0]
