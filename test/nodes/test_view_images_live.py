"""The solver gets its views' images from the tracker."""

import numpy as np
import pytest
from support.checks import assert_close
from support.kept import solved_from_images
from support.live_mirror import latch_camera, show, views_taken

from mirror_calibration.formats.images import read_photos
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.target import target_text
from mirror_calibration.mirror.simulation.images import MirrorRenderer
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.simulation.rendering import with_noise


@pytest.mark.parametrize("megabytes", [100, pytest.param(0, marks=pytest.mark.thorough)])
def test_a_live_solve_is_repeated_from_pixels(ros, run, rng, tmp_path, monkeypatch, megabytes):
    scene, out, target = mirror_scene(rng, 6, distance=0.3), tmp_path / "out", tmp_path / "t.yaml"
    target.write_text(target_text(scene.target))
    nodes = [
        ros.start("tracker", target=target),
        ros.start("solver", target=target, output_dir=out, keep_images=megabytes),
    ]
    latch_camera(ros, scene.camera)
    renderer = MirrorRenderer(scene)
    pictures = [with_noise(renderer.render(planes), rng) for planes in scene.planes]
    show(ros, pictures)
    views_taken(ros, 6)
    ros.wait(lambda: ros.status("/solver")["images kept"] == ("6" if megabytes else "0"))
    assert ros.call("/solver/solve").success
    for node in nodes:
        node.interrupt()

    page = (out / "report.html").read_text()
    for text in ("/image", "/observations", "/camera_info", target):
        assert f"<td>{text}</td>" in page
    assert (page.count("<figure"), page.count("<image ")) == (6, 6 if megabytes else 0)
    assert (out / "view_images").exists() == bool(megabytes)
    if megabytes:
        frames = read_photos([out / "view_images"], scene.camera).frames
        assert all(np.array_equal(f.image, p) for f, p in zip(frames, pictures, strict=True))
        again = solved_from_images(run, monkeypatch, out)
        assert_close(again.transforms[0].pose, read_result(out).transforms[0].pose, 1, 0.1)
