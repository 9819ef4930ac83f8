"""Solving simulated mirror scenes."""

from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.simulation.scene import mirror_scene
from support.seeds import generators


def scenes(count, **settings):
    """Seeded scenes, each with the generator that made it."""
    for rng in generators(count):
        yield mirror_scene(rng, **settings), rng


def solve(scene, observations, **options):
    options = MirrorOptions(
        **{"mirrors": scene.planes.shape[1], "reconstruct": bool(scene.body)} | options
    )
    return calibrate_mirror(scene.camera, scene.target, observations, options).result


def error(result, scene):
    assert result.transforms, result.reasons
    return result.transforms[0].pose.minus(scene.base_T_camera)


def reasons(result):
    return " ".join(result.reasons)
