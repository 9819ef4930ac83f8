"""Real nodes as separate processes, and an outside client, on a private DDS domain."""

import signal
import subprocess
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from mirror_calibration.formats.messages import add_transform
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.nodes.ros.messages import time_message, transform_message
from support.executables import executable

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Process:
    def __init__(self, command, log):
        self._log = log
        with log.open("wb") as file:
            self.popen = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT)

    @property
    def output(self):
        return self._log.read_text()

    def interrupt(self):
        """Ctrl-C, which must end it cleanly."""
        self.popen.send_signal(signal.SIGINT)
        assert self.popen.wait(60) == 0, self.output
        assert "Traceback" not in self.output

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Ros:
    """The `ros` fixture. Every wait is for a condition; its time-out only ends a failed test."""

    def __init__(self, folder):
        self._folder, self.processes = folder, []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node("client", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._statuses = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 50)

    def start(self, name, *remappings, **parameters):
        """Start `<name>_node`. A remapping reads `from:=to`."""
        command = [executable(f"{name}_node"), "--ros-args"]
        command += [word for rule in remappings for word in ("-r", rule)]
        command += [word for key, value in parameters.items() for word in ("-p", f"{key}:={value}")]
        return self.run(command)

    def run(self, command):
        self.processes.append(Process(command, self._folder / f"process_{len(self.processes)}.log"))
        return self.processes[-1]

    def wait(self, condition, timeout=60):
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            assert time.monotonic() < deadline, "\n".join(p.output for p in self.processes)
            self._executor.spin_once(timeout_sec=0.02)
        return value

    def publisher(self, kind, topic, qos=50, subscribers=1):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait(lambda: publisher.get_subscription_count() >= subscribers)
        return publisher

    def collect(self, kind, topic, qos=50):
        """A list that fills with the topic's messages."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def call(self, service):
        client = self.node.create_client(Trigger, service)
        self.wait(client.service_is_ready)
        reply = client.call_async(Trigger.Request())
        self.wait(reply.done)
        return reply.result()

    def status(self, node):
        """A node's latest diagnostics, as its values and `message`; empty before the first."""
        return self._statuses.get(node, {})

    def wait_for_tracker(self, node="/tracker"):
        """Until its observations reach both this client and the node under test."""
        self.wait(lambda: self.status(node).get("listeners") == "2")

    def static_tree(self):
        """A new listener's view of /tf_static, which fills as the client spins."""
        tree = TransformTree()

        def receive(message):
            for transform in message.transforms:
                add_transform(tree, transform, static=True)

        self.node.create_subscription(TFMessage, "/tf_static", receive, LATCHED)
        return tree

    def latch(self, topic, *edges):
        """Publish (parent, child, pose) transforms for as long as the test lasts."""
        publisher = self.node.create_publisher(TFMessage, topic, LATCHED)
        publisher.publish(tf_message(*edges))
        return publisher

    def close(self):
        for process in self.processes:
            process.kill()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)

    def _on_diagnostics(self, message):
        for status in message.status:
            self._statuses[status.name] = {"message": status.message} | {
                v.key: v.value for v in status.values
            }


def tf_message(*edges, stamp=0.0):
    return TFMessage(transforms=[transform_message(*edge, time_message(stamp)) for edge in edges])
