"""Included by rig.launch.xml: a tracker for each live recording in the rig's file.

It reads the launch configurations `rig` and `use_sim_time`.
"""

from pathlib import Path

from launch.actions import OpaqueFunction
from launch.conditions import IfCondition
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from mirror_calibration.errors import InputError
from mirror_calibration.mirror.cli.rig_file import read_rig_file


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([OpaqueFunction(function=trackers)])


def trackers(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    try:
        file = read_rig_file(Path(given["rig"]).expanduser())
    except InputError as error:
        raise RuntimeError(str(error)) from None
    namespace = given.get("ros_namespace", "").rstrip("/")
    nodes = []
    for name, entry in file.live.items():
        paths = {"target": file.target_files[entry.target], "seeds": entry.seeds}
        parameters = {
            "mirrors": entry.mirrors,
            "use_sim_time": IfCondition(given["use_sim_time"]).evaluate(context),
            **{k: ParameterValue(str(p.absolute()), value_type=str) for k, p in paths.items() if p},
        }
        # Topics are relative to the rig's namespace, and not to the tracker's beneath it.
        topics = {"image": entry.image_topic, "camera_info": entry.info_topic}
        remappings = [(k, t if t[0] == "/" else f"{namespace}/{t}") for k, t in topics.items()]
        nodes.append(
            Node(
                package="mirror_calibration", executable="tracker_node", name="tracker",
                namespace=name, output="screen", parameters=[parameters], remappings=remappings,
            )
        )  # fmt: skip
    return nodes
