"""The nodes' executables: start, spin, and end with status 0 on Ctrl-C."""

import logging
import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from mirror_calibration.errors import InputError
from mirror_calibration.methods import NODES

# The middleware now and then spins for ever while Python ends, deaf to all but a fatal signal.
_EXIT_SECONDS = 10


def __getattr__(name: str) -> Callable[[], int]:
    """The entry point of each of the `NODES`."""
    if name not in NODES:
        raise AttributeError(name)
    module, node_class = NODES[name].split(":")
    return lambda: spin(
        lambda: getattr(import_module(f"mirror_calibration.{module}"), node_class)()
    )


def spin(make_node: Callable[[], Any]) -> int:
    """Run the `BaseNode` that `make_node` returns until a signal. Returns the exit status."""
    # Before the slow imports, and in place of rclpy's handlers, whose exceptions differ by release.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        print(
            f"error: the nodes need ROS 2 ({error}); source it, or run `make setup`",
            file=sys.stderr,
        )
        return 2

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # a parameter file or a remapping that does not parse
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    logging.basicConfig(format="warning: %(message)s")
    try:
        node = make_node()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        rclpy.shutdown()
        return 2
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not signals:
        try:
            executor.spin_once(timeout_sec=0.1)
        except Exception as error:  # a message that does not deserialise, a client that has left
            node.get_logger().error(f"{type(error).__name__}: {error}", throttle_duration_sec=5)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    idle = node.close()
    signal.alarm(_EXIT_SECONDS)
    # Humble waits here for a callback that awaits a solve, which nothing would ever resume.
    idle &= executor.shutdown(timeout_sec=0)
    node.destroy_node()
    rclpy.shutdown()
    if not idle:  # a solve cannot be interrupted, and its files are written whole or not at all
        sys.stdout.flush()
        os._exit(0)
    return 0
