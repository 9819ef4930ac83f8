"""`make demo`: a simulated camera and the three real nodes, each a process of its own, over DDS.

The mirror is an ordinary one, waved by hand, and the intrinsics and the print are a little off.
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from mirror_calibration.cli import main as command_line
from mirror_calibration.formats.messages import add_transform, pose_from_message
from mirror_calibration.formats.result import read_result
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.report.snippets import numbers
from mirror_calibration.simulation.isolation import keep_to_this_machine

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "out" / "demo"
VIEWS = 150  # 15 seconds of waving


def live() -> tuple[Pose, Pose]:
    """The answer as read back from /tf_static, and the truth."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from rclpy.signals import SignalHandlerOptions
    from std_srvs.srv import Trigger
    from tf2_msgs.msg import TFMessage

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("demo")
    tree, truths, views = TransformTree(), [], [0]

    def on_tf(message: TFMessage) -> None:
        for transform in message.transforms:
            add_transform(tree, transform, static=True)

    def on_diagnostics(message: DiagnosticArray) -> None:
        views.extend(int(v.value) for s in message.status for v in s.values if v.key == "views")

    def wait(what: str, done: Callable[[], object]) -> None:
        deadline = time.monotonic() + 120
        while not done():
            if time.monotonic() > deadline:
                sys.exit(f"The demo gave up waiting for {what}.")
            rclpy.spin_once(node, timeout_sec=0.1)

    def call(service: str) -> None:
        client = node.create_client(Trigger, service)
        wait(service, client.service_is_ready)
        reply = client.call_async(Trigger.Request())
        wait(f"the reply of {service}", reply.done)
        if not reply.result().success:
            sys.exit(f"{service} failed: {reply.result().message}")

    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 10)
    wait(f"{VIEWS} views", lambda: views[-1] >= VIEWS)
    print("\nCalling /solver/solve\n", flush=True)
    call("/solver/solve")
    node.create_subscription(TFMessage, "/tf_static", on_tf, latched)
    node.create_subscription(TFMessage, "/simulator/truth", truths.append, latched)
    wait("/tf_static", lambda: truths and BASE_FRAME in tree.ancestry(CAMERA_FRAME))
    print(f"\n/tf_static has {' -> '.join(reversed(tree.ancestry(CAMERA_FRAME)))}")
    rclpy.shutdown()
    return tree.lookup(BASE_FRAME, CAMERA_FRAME), pose_from_message(
        truths[0].transforms[0].transform
    )


def with_nodes() -> tuple[Pose, Pose]:
    keep_to_this_machine()
    shutil.rmtree(OUT / "collected", ignore_errors=True)
    parameters = [
        "--ros-args",
        "-p",
        f"target:={ROOT / 'config/demo_target.yaml'}",
        "-p",
        f"output_dir:={OUT}",
        "-p",
        "waved:=true",
    ]
    environment = {**os.environ, "RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{name}] {message}"}
    processes = [
        subprocess.Popen(
            [Path(sys.executable).with_name(f"{name}_node"), *parameters], env=environment
        )
        for name in ("simulator", "tracker", "solver", "publisher")
    ]
    try:
        return live()
    finally:
        for process in processes:
            process.send_signal(signal.SIGINT)
        for process in processes:
            process.wait()


def offline() -> tuple[Pose, Pose]:
    print("There is no ROS 2 here, so this is the offline demo, with no nodes.")
    scene = OUT / "scene"
    inputs = [
        "--camera",
        f"{scene}/camera.yaml",
        "--target",
        f"{scene}/target.yaml",
        "--images",
        f"{scene}/images",
    ]
    for arguments in (
        ["simulate", "mirror", "--household", "--out", str(scene)],
        ["mirror", *inputs, "--out", str(OUT)],
    ):
        if status := command_line(arguments):
            sys.exit(status)
    return read_result(OUT).transforms[0].pose, read_result(scene / "truth.yaml").transforms[0].pose


def main() -> None:
    answer, truth = with_nodes() if find_spec("rclpy") else offline()
    print(f"\n{CAMERA_FRAME} in {BASE_FRAME}")
    for name, pose in (("answer", answer), ("truth", truth)):
        print(
            f"  {name:7} xyz {numbers(pose.xyz, 4)} m   rpy {numbers(np.degrees(pose.rpy), 2)} deg"
        )
    shift, turn = np.linalg.norm(answer.minus(truth).reshape(2, 3), axis=1)
    print(f"  error   {shift * 1e3:.2f} mm, {np.degrees(turn):.3f} deg")
    print(f"The report is {OUT / 'report.html'}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
