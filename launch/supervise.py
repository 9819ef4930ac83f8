"""Included before a launch file's nodes, for what XML cannot say on Humble.

It refuses what would fail half way and leave the nodes already started running, and it ends the
launch when one of them cannot start. It also fits their output to a terminal. It reads these launch
configurations:

    nodes        the names of those nodes, in the namespace that has been pushed
    params_file  their parameter file, or empty; it is given back with `~` expanded
    needs_rviz   whether rviz is to be started
    camera_frame if it is empty, it is given back as that file has it for the first node
"""

import os
import re
import sys
import time
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import OpaqueFunction, RegisterEventHandler, SetEnvironmentVariable
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit
from launch.logging import get_logger
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

STARTING_SECONDS = 30


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([OpaqueFunction(function=supervise)])


def supervise(context: LaunchContext) -> list[RegisterEventHandler | SetEnvironmentVariable]:
    given = context.launch_configurations
    namespace = given.get("ros_namespace", "").rstrip("/")
    names = [f"{namespace}/{name}" for name in given["nodes"].split()]
    if IfCondition(given["needs_rviz"]).evaluate(context):
        check_rviz()
    if given["params_file"]:
        path = Path(given["params_file"]).expanduser()
        sections = read_parameter_file(path, names)
        if given.get("camera_frame") == "":
            for pattern, values in sections:
                if re.fullmatch(pattern, names[0]) and "camera_frame" in values:
                    given["camera_frame"] = str(values["camera_frame"])
        given["params_file"] = str(path)
        warn_of_misspelt_params(context.argv)
    return [end_when_one_cannot_start(names), *terminal_settings()]


def terminal_settings() -> list[SetEnvironmentVariable]:
    """A node writes to a pipe, so it cannot tell. Launch puts its name before each line already."""
    wanted = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] {message}", "CLICOLOR_FORCE": "1"}
    return [
        SetEnvironmentVariable(name, value)
        for name, value in wanted.items()
        if sys.stdout.isatty() and name not in os.environ
    ]


def check_rviz() -> None:
    try:
        get_package_prefix("rviz2")
    except PackageNotFoundError:
        raise RuntimeError(
            "rviz:=true needs rviz2, which is not installed: "
            "sudo apt install ros-$ROS_DISTRO-rviz2, or leave rviz:=true out"
        ) from None


def read_parameter_file(path: Path, names: list[str]) -> list[tuple[str, Any]]:
    """launch_ros would go on without a file that is not there."""
    try:
        sections = node_sections(yaml.load(path.read_bytes(), yaml.BaseLoader))
    except OSError as error:
        raise RuntimeError(f"params:={path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        raise RuntimeError(f"params:={path}: not YAML: {' '.join(str(error).split())}") from None
    if not any(re.fullmatch(section, name) for section, _ in sections for name in names):
        get_logger("params").warning(
            f"{path} has no ros__parameters for any of {', '.join(names)}, so it changes nothing"
        )
    return sections


def node_sections(content: Any, above: str = "") -> list[tuple[str, Any]]:
    """Of each `ros__parameters` in a file: a regular expression for its nodes, and its values."""
    if not isinstance(content, dict):
        return []
    if "ros__parameters" in content:
        wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
        parts = filter(None, above.split("/"))
        pattern = "".join(wildcards.get(part, f"/{re.escape(part)}") for part in parts)
        return [(pattern, content["ros__parameters"])]
    return [found for key in content for found in node_sections(content[key], f"{above}/{key}")]


def warn_of_misspelt_params(arguments: list[str]) -> None:
    """Not refused: the argument may be one of a launch file that includes ours."""
    names = {argument.partition(":=")[0] for argument in arguments}
    if "params" not in names:
        for name in get_close_matches("params", names, cutoff=0.8):
            get_logger("params").warning(f"{name}:= is not read here; did you mean params:=?")


def end_when_one_cannot_start(names: list[str]) -> RegisterEventHandler:
    """Only a start ends in an error status. A later crash leaves the rest running, with their data."""
    began = time.monotonic()

    def on_exit(event: Any, context: LaunchContext) -> None:
        starting = event.returncode > 0 or time.monotonic() - began < STARTING_SECONDS
        ours = isinstance(event.action, Node) and event.action.node_name in names
        if ours and event.returncode and starting and not context.is_shutdown:
            # A Shutdown action would leave `ros2 launch` with status 0.
            raise RuntimeError(f"{event.action.node_name} could not start; its error is above")

    return RegisterEventHandler(OnProcessExit(on_exit=on_exit))
