"""A waved mirror: the solver takes the stream."""

from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import Image, PointCloud2
from support.checks import assert_close
from support.live_mirror import Feed, latch_camera, video, video_header, views_taken
from support.ros import LATCHED

from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.solves import last_answer
from mirror_calibration.formats.target import target_text
from mirror_calibration.mirror.nodes.spread import MAX_POSES, MAX_SAMPLE, Spread
from mirror_calibration.mirror.simulation.household import WEBCAM, waved_scene
from mirror_calibration.mirror.simulation.household_images import HouseholdRenderer
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.model.observations import Observations
from mirror_calibration.nodes.ros.hints import hints_from_message
from mirror_calibration.nodes.ros.images import image_message
from mirror_calibration.simulation.rendering import with_noise


def count(ros, name="views", node="/solver"):
    return int(ros.status(node).get(name, -1))


def assert_within_sigmas(result, scene):
    transform = result.transforms[0]
    assert np.abs(transform.pose.minus(scene.base_T_camera) / transform.sigma).max() < 5


def test_auto_solve_waits_for_some_seconds_of_waving(ros, tmp_path, rng):
    scene = waved_scene(rng, 16)
    feed = Feed(
        ros, scene, tmp_path, auto_solve=True, position_tolerance=0.05, rotation_tolerance_deg=5
    )
    guidance = ros.collect(DiagnosticStatus, "guidance", LATCHED)
    assert "Wave the mirror slowly, or hold it still" in ros.status("/solver")["message"]
    frames = video(scene, rng)
    feed.play(frames[:60])
    ros.wait(lambda: ros.status("/solver").get("verdict") == "good")
    assert "enough" not in ros.status("/solver")["message"]
    assert not (feed.out / "result.yaml").exists()
    feed.play(frames[60:])
    ros.wait(lambda: "Wrote" in feed.solver.output)
    assert read_result(feed.out).details["views"] > 80
    assert_within_sigmas(read_result(feed.out), scene)
    ros.wait(lambda: "Solved" in guidance[-1].message)
    assert len(hints_from_message(guidance[-1]).coverage) == MAX_POSES
    feed.solver.interrupt()


def test_guidance_turns_to_the_largest_part_and_max_views_holds(ros, tmp_path, rng):
    scene = waved_scene(rng, 10)
    rough = replace(scene.target, pose_sigma=np.full(6, 0.05))
    (tmp_path / "rough.yaml").write_text(target_text(rough))
    feed = Feed(ros, scene, tmp_path, max_views=60, target=tmp_path / "rough.yaml")
    feed.play(video(scene, rng))
    ros.wait(lambda: "max_views is 60" in ros.status("/solver")["message"])
    assert count(ros) == 60
    ros.wait(lambda: ros.status("/solver")["message"].count("say so in pose_sigma") == 1)


def test_ideal_takes_no_frame_of_a_moving_mirror_and_has_no_intrinsics(ros, tmp_path, rng):
    scene = waved_scene(rng, 10, rate=5)
    feed = Feed(ros, scene, tmp_path, still_angle=0.0005, ideal=True)
    assert "Hold the mirror still" in ros.status("/solver")["message"]
    frames = video(scene, rng)
    feed.play(frames)
    feed.send(frames[:1])
    views_taken(ros, 1)
    assert "With ideal" in ros.call("/solver/install_intrinsics").message


def test_consecutive_frames_do_not_confirm_a_video_from_before_a_crash(ros, tmp_path, rng):
    scene = waved_scene(rng, 14)
    feed, frames = Feed(ros, scene, tmp_path), video(scene, rng)
    feed.play(frames[:80])
    ros.wait(lambda: count(ros) > 60)
    before = count(ros)
    ros.wait(
        lambda: sum(p.read_text().count('"view"') for p in feed.out.glob("*/part_*")) >= before
    )
    feed.solver.kill()

    feed.solver = ros.start("solver", "__node:=again", "observations:=again", **feed.parameters)
    feed.publisher = ros.publisher(PointCloud2, "again", 300)
    feed.play(frames[80:92], start=60)
    ros.wait(lambda: count(ros, node="/again") >= 3 and "verdict" in ros.status("/again"))
    assert count(ros, "resumed", "/again") >= before
    feed.play(frames[92:], start=60)
    ros.wait(lambda: count(ros, "resumed", "/again") == 0)
    assert "resumed views now count" in feed.solver.output
    assert count(ros, node="/again") > before


def test_a_stream_pauses_while_an_inner_mirror_is_moved(ros, tmp_path, rng):
    scene = mirror_scene(rng, 2, mirrors=2, distance=0.2)
    feed = Feed(ros, scene, tmp_path, mirrors=2, hold_still=False)
    view = feed.views[0]
    frames = [
        Observations.of_image("", view.feature, view.pixel + 3 * step, stamp=step / 8)
        for step in range(40)
    ]
    feed.play(frames)
    ros.wait(lambda: "next_placement" in ros.status("/solver")["message"])
    assert count(ros) == 25  # four seconds begun
    assert ros.call("/solver/next_placement").success
    feed.play(frames[:12], start=10)
    views_taken(ros, 35)


def test_a_sample_is_bounded_spread_and_in_runs(rng):
    scene = waved_scene(rng, 10, rate=30)
    waved = video(scene, rng)
    idle = [
        Observations.of_image(f"idle {n}", waved[-1].feature, waved[-1].pixel, stamp=10 + n / 30)
        for n in range(900)
    ]
    spread = Spread(scene.target.points, 16.0)
    for view in waved + idle:
        spread.add(view, at_rest=False)
    places = {view: place for place, view in enumerate(waved + idle)}
    sample = np.array([places[view] for view in spread.sample()])
    assert len(spread.poses) == MAX_POSES
    assert len(sample) <= MAX_SAMPLE + 8
    assert sample[-1] == len(places) - 1
    assert (sample < len(waved)).mean() > 0.8
    assert min(map(len, np.split(sample, np.flatnonzero(np.diff(sample) > 1) + 1))) >= 8
    assert 38 <= spread.independent <= 41


def film(ros, scene, rng, folder):
    """The result of rendered video, played to the tracker and the solver at the tracker's pace."""
    (folder / "target.yaml").write_text(target_text(scene.target))
    settings = {"target": folder / "target.yaml", "output_dir": folder, "report": False}
    for name in ("tracker", "solver"):
        ros.start(name, reconstruct=True, new_angle=0.15, **settings)
    latch_camera(ros, scene.camera)
    seen, renderer = ros.collect(PointCloud2, "observations"), HouseholdRenderer(scene)
    ros.wait_for_tracker()
    images = ros.publisher(Image, "image", subscribers=2)
    for view, stamp in enumerate(scene.stamps):
        images.publish(image_message(video_header(stamp), with_noise(renderer.render(view), rng)))
        ros.wait(lambda view=view: len(seen) >= view - 1)
    ros.wait(lambda: len(seen) == len(scene.stamps) and count(ros) > 0.6 * len(seen))
    assert ros.call("/solver/solve").success
    return read_result(folder)


@pytest.mark.thorough
def test_rendered_video_gives_the_pose_and_a_few_of_its_frames_the_body(ros, tmp_path, rng):
    scene = waved_scene(rng, 6, camera=WEBCAM.resized(0.6), distance=0.3)
    result = film(ros, scene, rng, tmp_path)
    assert result.details["views"] > 35
    assert_close(result.transforms[0].pose, scene.base_T_camera, 6, 0.3)
    assert_within_sigmas(result, scene)
    stored = read_observations(last_answer(tmp_path).path_of("observations.csv"))
    assert 3 <= len(set(stored.image[np.char.startswith(stored.feature, "sift")])) < MAX_POSES
    on_board = scene.target.parent_T_target.inverse().apply(np.array(list(result.points.values())))
    assert len(on_board) > 50
    assert np.median(np.abs(on_board[:, 2])) < 0.005
