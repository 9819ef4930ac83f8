"""How a node's process starts and ends."""

import sys

import pytest
from std_srvs.srv import Trigger
from support.executables import executable

from mirror_calibration.nodes.ros.spelling import as_written

ENDLESS_SOLVE = """
import sys, threading
from std_srvs.srv import Trigger
from mirror_calibration.nodes.ros.base import BaseNode
from mirror_calibration.nodes.ros.worker import Worker
from mirror_calibration.nodes.start import spin

class Endless(BaseNode):
    def __init__(self):
        super().__init__("endless")
        self.worker = Worker(self)
        self.create_service(Trigger, "~/solve", self.solve)

    async def solve(self, request, response):
        await self.worker.submit(lambda: (print("solving", flush=True), threading.Event().wait()))

    def close(self):
        print("closed")
        return self.worker.close()

sys.exit(spin(Endless))
"""
TEXTS = ["007", "010", "08", "1.10", "1e3", "0x1F", "-0", "y", "Off", "nan", "2026-12-19", "a b"]
ECHO = f"""
import rclpy
from mirror_calibration.nodes.ros.base import BaseNode

rclpy.init()
node = BaseNode("echo")
print([node.parameter(f"p{{i}}", "", "") for i in range({len(TEXTS)})])
"""


def test_ctrl_c_ends_a_node_whose_service_awaits_a_solve(ros):
    """Humble's executor waits at shutdown for every callback that has begun."""
    node = ros.run([sys.executable, "-c", ENDLESS_SOLVE])
    client = ros.node.create_client(Trigger, "/endless/solve")
    ros.wait(client.service_is_ready)
    client.call_async(Trigger.Request())
    ros.wait(lambda: "solving" in node.output)
    node.interrupt()
    assert "closed" in node.output


@pytest.mark.parametrize("form", ["command line", "file"])
def test_a_path_or_frame_is_taken_as_written(ros, tmp_path, form):
    words = [word for i, text in enumerate(TEXTS) for word in ("-p", f"p{i}:={text}")]
    if form == "file":
        lines = [f"    p{i}: {text}" for i, text in enumerate(TEXTS)]
        (tmp_path / "params.yaml").write_text("\n".join(["echo:", "  ros__parameters:", *lines]))
        words = ["--params-file", tmp_path / "params.yaml"]
    node = ros.run([sys.executable, "-c", ECHO, "--ros-args", *words])
    assert node.popen.wait(60) == 0, node.output
    assert str(TEXTS) in node.output


def test_the_spelling_is_that_of_the_value_which_won():
    words = ["-p", "out:=07", "--param", "solver:out:=007", "-p", "other:out:=8", "-p", "x:=7"]
    assert as_written("out", 7, words) == "007"
    assert as_written("out", 9, words) == "9"


@pytest.mark.parametrize(
    "words", [["--params-file", "nowhere.yaml"], ["-r", "/tf:=/robot-1/tf"], ["--nonsense"]]
)
def test_arguments_that_ros_refuses_end_in_one_line(ros, words):
    node = ros.run([executable("publisher_node"), "--ros-args", *words])
    assert node.popen.wait(60) == 2, node.output
    assert "Traceback" not in node.output
    last = node.output.splitlines()[-1]
    assert last.startswith("error: ")
    assert words[-1] in last
