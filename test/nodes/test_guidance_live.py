"""What a user sees in the terminal and on `guidance`, and can change while a node runs."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Image, PointCloud2
from support.checks import assert_close
from support.live_mirror import Feed, header, video, views_taken
from support.ros import LATCHED

from mirror_calibration.formats.result import read_result
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.simulation.household import waved_scene
from mirror_calibration.mirror.simulation.scene import mirror_scene
from mirror_calibration.nodes.ros.guidance import Guidance
from mirror_calibration.nodes.ros.hints import HintsInput
from mirror_calibration.nodes.ros.messages import observations_message
from mirror_calibration.nodes.ros.suggestions import likely_topics
from mirror_calibration.nodes.ros.terminal import Terminal, wants_colour
from mirror_calibration.report.commands import as_installed, with_result_folder
from mirror_calibration.tracking.detection import Detection


def follow(ros):
    """A function that gives the latest guidance."""
    messages = ros.collect(DiagnosticStatus, "guidance", LATCHED)
    ros.wait(lambda: messages)
    return lambda: Guidance.from_message(messages[-1])


def set_parameter(ros, node, name, value):
    client = ros.node.create_client(SetParameters, f"{node}/set_parameters")
    ros.wait(client.service_is_ready)
    parameter = Parameter(name, value=value).to_parameter_msg()
    reply = client.call_async(SetParameters.Request(parameters=[parameter]))
    ros.wait(reply.done)
    return reply.result().results[0]


def restarted(ros, feed, name):
    feed.solver.kill()
    feed.solver = ros.start("solver", f"__node:={name}", **feed.parameters)
    return ros.wait(lambda: ros.status(f"/{name}"))


def test_from_no_target_to_good_and_a_tighter_tolerance_to_weak(ros, tmp_path, rng):
    feed = Feed(ros, mirror_scene(rng, 20), tmp_path, ideal=True)
    now = follow(ros)
    for _ in range(10):
        feed.publisher.publish(observations_message(header(), Detection.nothing()))
    ros.wait(lambda: " 0 images/s" not in now().status)
    assert (now().node, now().state, now().progress) == ("/solver", "waiting", 0)
    assert "No target" in feed.solver.output

    feed.send(feed.views)
    ros.wait(lambda: now().state == "ready" and now().step)
    ros.wait(lambda: "ros2 service call /solver/solve std_srvs/srv/Trigger" in feed.solver.output)
    assert ros.call("/solver/solve").success
    ros.wait(lambda: now().state == "good" and "= GOOD =" in feed.solver.output)
    assert now().summary.startswith("mirror: good")

    for name, value, reason in (
        ("position_tolerance", -1, "must be positive"),
        ("position_tolerance", "tight", "position_tolerance"),
        ("position_tolerance", None, "needs a value"),
        ("still_frames", 0, "1 or more"),
        ("mirrors", 2, "read-only"),
    ):
        refusal = set_parameter(ros, "/solver", name, value)
        assert not refusal.successful
        assert reason in refusal.reason
    assert set_parameter(ros, "/solver", "position_tolerance", 1e-6).successful
    assert set_parameter(ros, "/solver", "report", True).successful
    assert ros.call("/solver/solve").success
    ros.wait(lambda: now().state == "weak" and "? WEAK ?" in feed.solver.output)
    assert now().report == str(feed.out / "report.html")
    assert "\x1b" not in feed.solver.output


@pytest.mark.thorough
def test_undo_and_keeping_the_views_since_a_move_survive_a_restart(ros, tmp_path, rng):
    scene = mirror_scene(rng, 25)
    feed = Feed(ros, scene, tmp_path, ideal=True)
    assert "no view" in ros.call("/solver/undo").message
    assert "/solver/solve std_srvs" in ros.call("/solver/keep_since_move").message
    knocked = scene.base_T_camera @ Pose(np.eye(3), np.array([0.03, 0.0, 0.0]))
    after = replace(scene, base_T_camera=knocked)
    feed.send(feed.views[:8] + video(after, rng)[8:])
    views_taken(ros, 25)
    assert ros.call("/solver/undo").message == "Took back 1 view, which leaves 24."

    assert restarted(ros, feed, "second")["resumed"] == "24"
    (tmp_path / "out/result.yaml").mkdir()  # an answer that is not saved leaves the journal whole
    reply = ros.call("/second/solve")
    assert "`ros2 service call /second/keep_since_move std_srvs/srv/Trigger`" in reply.message
    assert "leaves 16" in ros.call("/second/keep_since_move").message
    (tmp_path / "out/result.yaml").rmdir()

    assert restarted(ros, feed, "third")["resumed"] == "16"
    assert ros.call("/third/solve").success
    result = read_result(feed.out)
    assert "moved" not in result.codes
    assert_close(result.transforms[0].pose, knocked, 5, 0.5)


def test_undo_takes_seconds_of_a_video_and_two_cameras_on_a_topic_are_named(ros, tmp_path, rng):
    scene = waved_scene(rng, 6)
    feed, frames = Feed(ros, scene, tmp_path, position_tolerance=1e-6), video(scene, rng)
    now = follow(ros)
    feed.play(frames)
    views_taken(ros, 58)
    assert ros.call("/solver/undo").message in [
        f"Took back {count} views, which leaves {58 - count}." for count in (30, 31)
    ]

    for frame_id in ["left", "right"] * 20:
        stamped = header()
        stamped.frame_id = frame_id
        found = Detection(frames[0].feature.tolist(), frames[0].pixel)
        feed.publisher.publish(observations_message(stamped, found))
    ros.wait(lambda: "keeps changing" in now().message)
    ros.wait(lambda: "frame_id keeps changing, between 'left' and 'right'" in feed.solver.output)
    assert feed.solver.output.count("starting again") == 1


@pytest.mark.thorough
def test_a_warning_is_seen_to_clear_and_the_overlay_ends_with_the_solver(ros, tmp_path, rng):
    feed = Feed(ros, mirror_scene(rng, 3), tmp_path, info_first=False)
    ros.node.guarded = lambda _, callback: callback
    hints = HintsInput(ros.node)
    ros.wait(lambda: any("Waiting for" in line for line in hints.latest.lines))
    feed.send(feed.views[:1])
    ros.wait(lambda: "Cleared: Nothing arrives on /observations" in feed.solver.output)
    feed.solver.kill()
    ros.wait(lambda: hints.latest.lines == ["The solver has stopped."])


def test_suggestions_leave_out_overlays_and_other_cameras(ros):
    for topic in ("/front/image_raw", "/rear/image_raw", "/side/raw", "/rear/tracker/overlay"):
        ros.node.create_publisher(Image, topic, 1)
    for topic in ("/hall/observations", "/observations"):
        ros.node.create_publisher(PointCloud2, topic, 1)
    ros.collect(PointCloud2, "/hall/observations")

    def suggested(wanted, kind=Image):
        return sorted(likely_topics(ros.node, wanted, kind))

    ros.wait(lambda: suggested("/image") == ["/front/image_raw", "/rear/image_raw", "/side/raw"])
    assert suggested("/front/image") == ["/front/image_raw"]
    ros.wait(lambda: suggested("/door/observations", PointCloud2) == ["/observations"])


def test_the_terminal_speaks_on_change_and_then_seldom():
    lines = []
    terminal = Terminal(lines.append, colour=False)
    for tick in range(300):  # a minute
        terminal.show(Guidance("Wait.", "waiting"), tick / 5, 1, "", [f"Off by {tick} mm."])
    assert len(lines) == 3
    terminal.show(Guidance("Go."), 60, 1, "", [])
    assert lines[-1].startswith(">> Go.")


def test_no_color_wins_over_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("CLICOLOR_FORCE", "1")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert wants_colour()
    monkeypatch.setenv("NO_COLOR", "1")
    assert not wants_colour()


def test_our_own_commands_can_be_pasted_under_colcon(monkeypatch):
    monkeypatch.setattr("sys.argv", ["/ws/install/lib/mirror_calibration/solver_node"])
    monkeypatch.setenv("PATH", "")
    text = as_installed(with_result_folder("Run `mirror-calibration urdf`.", Path("my robot")))
    assert shlex.split(text.split("`")[1])[:7] == [
        *("ros2", "run", "mirror_calibration", "mirror-calibration"),
        *("urdf", "--result", "my robot"),
    ]
