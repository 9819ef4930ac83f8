"""The real `ros2 launch`, wherever it is installed, on this tree's launch files."""

import os
import shutil
import signal
from importlib.metadata import entry_points
from importlib.util import find_spec

import pytest
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import Image, PointCloud2
from support.checks import assert_close
from support.data import ROOT
from support.executables import executable
from support.live_rig import assert_broadcast, header, write_rig
from support.web import Page, scans_as

from mirror_calibration.formats.result import read_result
from mirror_calibration.mirror.cli.rig_simulate import pictures
from mirror_calibration.mirror.simulation.rig import front_and_rear
from mirror_calibration.nodes.ros.images import image_message

pytestmark = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="ros2 launch is not installed"
)
TARGET = f"target:={ROOT / 'config/demo_target.yaml'}"
RESULT = f"result:={ROOT / 'test/fixtures/format_1'}"
WITH_PARAMS = [
    ["mirror", TARGET],
    ["motion"],
    ["landmark", TARGET],
    ["network", "site:=site.yaml"],
    ["rig", "rig:=rig.yaml"],
]


@pytest.fixture
def prefix(tmp_path, monkeypatch):
    """This tree as an installed package, so that no `colcon build` is needed. It is enough alone."""
    from ament_index_python.packages import get_package_share_directory

    prefix, index = tmp_path / "prefix", "share/ament_index/resource_index/packages"
    links = {
        f"{index}/{name}": "resource/mirror_calibration"
        for name in ("mirror_calibration", "launch")
    }
    links["share/launch"] = get_package_share_directory("launch")  # its grammar
    for path in (*ROOT.glob("launch/*.*"), *ROOT.glob("config/*")):
        links[f"share/mirror_calibration/{path.relative_to(ROOT)}"] = path
    for script in entry_points(group="console_scripts"):
        if script.module.startswith("mirror_calibration.nodes"):
            links[f"lib/mirror_calibration/{script.name}"] = executable(script.name)
    for name, path in links.items():
        (prefix / name).parent.mkdir(parents=True, exist_ok=True)
        (prefix / name).symlink_to(ROOT / path)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)
    return prefix


@pytest.fixture
def launch(ros, prefix, tmp_path, monkeypatch):
    """Starts one of our launch files by name, or another by its path."""
    monkeypatch.chdir(tmp_path)
    started = []

    def start(file, *arguments):
        words = ["mirror_calibration", f"{file}.launch.xml"] if isinstance(file, str) else [file]
        started.append(ros.run(["ros2", "launch", *words, *arguments]))
        return started[-1]

    yield start
    for process in started:  # a kill would leave its nodes running
        process.popen.send_signal(signal.SIGINT)
        process.popen.wait(60)


def refusal(process):
    """The output of a launch that must fail before it starts anything."""
    assert process.popen.wait(60) == 1, process.output
    assert "process started" not in process.output
    return process.output


def texts(ros, node, *names):
    client = ros.node.create_client(GetParameters, f"{node}/get_parameters")
    ros.wait(lambda: ros.status(node) and client.service_is_ready())
    reply = client.call_async(GetParameters.Request(names=names))
    ros.wait(reply.done)
    return [value.string_value for value in reply.result().values]


def bring_up(folder, *includes):
    """A robot's launch file: a process of its own, and (name, {argument: value}) of ours."""
    lines = ['<executable cmd="sleep 1000"/>']
    for name, arguments in includes:
        lines += [
            f'<include file="$(find-pkg-share mirror_calibration)/launch/{name}.launch.xml">',
            *(f'<arg name="{key}" value="{value}"/>' for key, value in arguments.items()),
            "</include>",
        ]
    (folder / "robot.launch.xml").write_text("\n".join(["<launch>", *lines, "</launch>"]))
    return folder / "robot.launch.xml"


@pytest.mark.parametrize(
    "path", sorted((ROOT / "launch").glob("*.xml")), ids=lambda path: path.name
)
def test_every_launch_file_loads(launch, path):
    process = launch(path, "--show-args")
    assert process.popen.wait(60) == 0, process.output


def test_the_demo_calibrates_and_publish_restores_it(ros, launch, tmp_path):
    demo = launch("demo", "output_dir:=2026-12-19", f"domain:={os.environ['ROS_DOMAIN_ID']}")
    tree = ros.static_tree()
    ros.wait(lambda: "base_link" in tree.ancestry("camera_link"), timeout=120)
    demo.interrupt()
    publish = launch("publish", "result:=2026-12-19")
    ros.wait(lambda: "Broadcasting base_link -> camera_optical_frame" in publish.output)
    publish.interrupt()


@pytest.mark.thorough
def test_the_demo_drives(ros, launch):
    demo = launch(
        "demo", "drive:=true", "output_dir:=out", f"domain:={os.environ['ROS_DOMAIN_ID']}"
    )
    tree = ros.static_tree()
    ros.wait(lambda: "base_link" in tree.ancestry("camera_link"), timeout=120)
    demo.interrupt()
    assert "The height is from the sheet on the floor" in demo.output


def test_a_rig_gets_a_tracker_for_each_live_recording(ros, launch, tmp_path, rng):
    assert "nowhere.yaml" in refusal(launch("rig", "rig:=nowhere.yaml"))
    scene = front_and_rear(rng, 10)
    write_rig(ros, tmp_path, scene.observe(rng, 0.1), list(scene.scenes))
    process, images, seen = launch("rig", "rig:=rig.yaml", "output_dir:=out"), {}, {}
    for number, name in enumerate(scene.scenes, 1):
        seen[name] = ros.collect(PointCloud2, f"recording_{number}/observations")
        ros.wait_for_tracker(f"/recording_{number}/tracker")
        images[name] = ros.publisher(Image, f"{name}/image_raw")
    for file, picture in pictures(scene, rng, 0.7):
        name = file.partition("/")[0]
        for _ in range(3):
            seen[name].clear()
            images[name].publish(image_message(header(name), picture))
            ros.wait(seen[name].__len__)
    ros.wait(lambda: ros.status("/rig").get("views of recording_2") == "10")
    reply = ros.call("/rig/solve")
    assert reply.success, reply.message
    result = read_result(tmp_path / "out")
    for found, true in zip(result.transforms, scene.truth.transforms, strict=True):
        assert_close(found.pose, true.pose, 12, 0.3)
    assert_broadcast(ros, ros.static_tree(), result)
    process.interrupt()


def test_the_page_starts_with_a_code_that_scans(ros, launch):
    assert "maybe" in refusal(launch("motion", "web:=maybe"))
    page = Page(ros, launch("motion", "web:=true", "web_port:=0", "namespace:=left"))
    assert scans_as(page.process.output, page.url)
    ros.wait(lambda: page.state()["solver"] == "there")
    second = launch("mirror", TARGET, "web:=true", f"web_port:={page.port}")
    assert second.popen.wait(60) == 1
    assert "another program uses that port" in second.output
    page.process.interrupt()


def test_paths_and_frames_stay_text(ros, launch, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copy(ROOT / "config/demo_target.yaml", "my board: a.yaml")
    (tmp_path / "my params.yaml").write_text("/**/solver: {ros__parameters: {camera_frame: eye}}")
    arguments = ["target:=my board: a.yaml", "output_dir:=007", "base_frame:=1"]
    process = launch("mirror", *arguments, "params:=~/my params.yaml", "namespace:=left")
    found = texts(ros, "/left/solver", "target", "output_dir", "base_frame", "camera_frame")
    assert found == ["my board: a.yaml", "007", "1", "eye"]
    assert "changes nothing" not in process.output
    launch("mirror", *arguments, "params:=~/my params.yaml", "namespace:=right", "camera_frame:=2")
    assert texts(ros, "/right/solver", "camera_frame") == ["2"]


@pytest.mark.parametrize(
    ("arguments", "advice", "service"),
    [
        (["camera_info:=/front/camera_info"], "Wave the mirror", "/front/set_camera_info"),
        (["ideal:=true", "namespace:=/"], "Hold the mirror", "/set_camera_info"),
        (
            ["hold_still:=true", "estimate_intrinsics:=true", "set_camera_info:=/eye/set"],
            "Hold the mirror",
            "/eye/set",
        ),
    ],
)
def test_the_equipments_arguments_reach_the_solver(ros, launch, arguments, advice, service):
    launch("mirror", TARGET, *arguments)
    ros.wait(lambda: advice in ros.status("/solver").get("message", ""))
    assert ros.wait(lambda: service in dict(ros.node.get_service_names_and_types()))


@pytest.mark.parametrize(
    ("arguments", "node", "topic"),
    [
        (["publish", RESULT], "publisher", "/tf"),
        (["publish", RESULT, "tf_namespace:=/"], "publisher", "/tf"),
        (["publish", RESULT, "tf_namespace:=/robot1/"], "publisher", "/robot1/tf"),
        (
            ["motion", "tf_namespace:=robot1", "namespace:=left", "ideal:=true"],
            "motion",
            "/robot1/tf",
        ),
    ],
)
def test_tf_namespace_moves_both_topics(ros, launch, arguments, node, topic):
    launch(*arguments)

    def listens(name):
        return node in {info.node_name for info in ros.node.get_subscriptions_info_by_topic(name)}

    assert ros.wait(lambda: listens(topic) and listens(f"{topic}_static"))


@pytest.mark.parametrize("arguments", WITH_PARAMS, ids=lambda arguments: arguments[0])
def test_a_missing_parameter_file_is_refused(launch, arguments):
    assert "params:=parms.yaml: No such file" in refusal(launch(*arguments, "params:=parms.yaml"))


def test_a_value_that_launch_cannot_read_starts_nothing(launch):
    assert "2026-12-19" in refusal(launch("mirror", TARGET, "auto_solve:=2026-12-19"))


def test_a_parameter_file_that_is_not_yaml_is_refused(launch, tmp_path):
    (tmp_path / "bad.yaml").write_text("solver: [")
    assert "params:=bad.yaml: not YAML" in refusal(launch("motion", "params:=bad.yaml"))


@pytest.mark.parametrize(
    ("argument", "warning"),
    [
        ("params:=p.yaml", "no ros__parameters for any of /left/motion"),
        ("param:=p.yaml", "did you mean params:=?"),
    ],
)
def test_parameters_that_would_change_nothing_get_a_warning(launch, tmp_path, argument, warning):
    (tmp_path / "p.yaml").write_text("motion: {ros__parameters: {report: false}}")
    process = launch("motion", argument, "namespace:=left", "target:=nowhere.yaml")
    process.popen.wait(60)
    assert warning in process.output


@pytest.mark.parametrize("arguments", [*WITH_PARAMS, ["demo"]], ids=lambda arguments: arguments[0])
def test_without_rviz_nothing_starts(launch, prefix, monkeypatch, arguments):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix))
    assert "needs rviz2" in refusal(launch(*arguments, "rviz:=true"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["mirror", "target:=nowhere.yaml"],
        ["motion", "target:=nowhere.yaml", "namespace:=/robot/left/"],
        ["landmark", "target:=nowhere.yaml"],
        ["network", "site:=nowhere.yaml", "namespace:=site"],
        ["network_tracker", "target:=nowhere.yaml", "camera:=hall"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_node_that_cannot_start_ends_the_launch(launch, arguments):
    process = launch(*arguments)
    assert process.popen.wait(60) == 1, process.output
    output = process.output
    assert "error: nowhere.yaml" in output
    assert "could not start" in output
    ended = output.count("process has died") + output.count("process has finished")
    assert ended == output.count("process started")


def test_a_failed_publisher_leaves_the_robots_bring_up_running(ros, launch, tmp_path):
    tracker = {"camera": "hall", "target": ROOT / "config/demo_target.yaml"}
    publish = {"tf_namespace": "not a name"}
    robot = launch(bring_up(tmp_path, ("network_tracker", tracker), ("publish", publish)))
    ros.wait(lambda: "process has died" in robot.output)
    assert texts(ros, "/hall/tracker", "target") == [str(tracker["target"])]
    robot.interrupt()
