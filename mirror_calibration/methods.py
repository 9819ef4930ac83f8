"""The one list of methods. It imports none of them, so that a command loads only its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field

VIEW_FILES = ("camera.yaml", "target.yaml", "observations.csv")
REFINED_CAMERA_FILE, REFINED_TARGET_FILE = "camera_refined.yaml", "target_refined.yaml"
ODOMETRY_FILE = "odometry.txt"
FLOOR_TARGET_FILE, FOUND_TARGET_FILE = "floor_target.yaml", "target_with_pose.yaml"


@dataclass(frozen=True)
class Method:
    """Modules are named from the package down.

    `commands` are each a module, with `add_arguments(parser)` and `run(args) -> int`, and its
    purpose. `simulator` has `add_arguments(parser)` and `make(args, rng) -> Dataset`. `nodes` are
    each `module:Class`, by the executable's name without `_node`. `live_simulator` has
    `live_scene(rng, settings) -> LiveScene`, for the simulator node.

    `files` are the patterns of what a solve stores beside its result. `slips` are the likeliest
    causes of an answer that is `turned`, `tilted` or `shifted` from the robot's present mounting.
    With `takes_poses`, a result without pixels is of a sensor that may have any axes. With
    `several_cameras`, all of a result's transforms are of cameras on one robot.
    """

    commands: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    simulator: str = ""
    nodes: Mapping[str, str] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    slips: Mapping[str, str] = field(default_factory=dict)
    takes_poses: bool = False
    several_cameras: bool = False
    live_simulator: str = ""


METHODS = {
    "mirror": Method(
        commands={
            "mirror": (
                "mirror.cli.command",
                "find the camera's pose on the robot from a target seen in a mirror",
            ),
            "cloud": (
                "mirror.cli.cloud",
                "bring a scan of the robot into the base frame, and outline its footprint",
            ),
        },
        simulator="mirror.cli.simulate",
        live_simulator="mirror.simulation.streams",
        nodes={"solver": "mirror.nodes.solver:SolverNode"},
        files=(
            *VIEW_FILES,
            REFINED_CAMERA_FILE,
            REFINED_TARGET_FILE,
            ODOMETRY_FILE,
            FLOOR_TARGET_FILE,
            FOUND_TARGET_FILE,
        ),
        slips={
            "turned": "the board is turned in its own plane: check `up`, which edge of the print "
            "is its top, and a chessboard's counts across and down; or the camera is mounted or "
            "its image turned so",
            "tilted": "`facing` (the way that the printed side faces) or `rpy` is wrong in the "
            "target's pose",
            "shifted": "the target's `xyz` is of another corner, has a wrong sign or unit, or was "
            "not measured from {base}; or the print is of another size",
        },
    ),
    "rig": Method(
        commands={
            "rig": (
                "mirror.cli.rig",
                "find several cameras that are fixed to one another, in one fit",
            )
        },
        simulator="mirror.cli.rig_simulate",
        live_simulator="mirror.simulation.rig_live",
        nodes={"rig": "mirror.nodes.rig:RigNode"},
        files=(
            *("rig.yaml", "cameras/[0-9]*_*.yaml", "targets/[0-9]*_*.yaml"),
            *("recordings/[0-9]*_*.csv", "camera_refined_*.yaml"),
        ),
        slips={
            "turned": "a board is turned in its own plane: check `up` in its pose; or two "
            "cameras' names are swapped",
            "tilted": "`facing` or `rpy` is wrong in a target's pose, or two cameras' names are "
            "swapped",
            "shifted": "a target's `xyz` is wrong or was not measured from {base}, a print is of "
            "another size, or two cameras' names are swapped",
        },
        several_cameras=True,
    ),
    "motion": Method(
        commands={
            "motion": (
                "motion.cli.command",
                "find the camera's pose on the robot from driving on a flat floor",
            )
        },
        simulator="motion.cli.simulate",
        live_simulator="motion.simulation.live",
        nodes={"motion": "motion.nodes.motion:MotionNode"},
        files=(*VIEW_FILES, ODOMETRY_FILE, "camera_poses.txt", REFINED_TARGET_FILE),
        slips={
            "tilted": "the odometry is of another frame, or counts forwards as backwards",
            "shifted": "the height or the odometry is not that of {base}, or the target is of "
            "another size",
        },
        takes_poses=True,
    ),
    "landmark": Method(
        commands={
            "landmark": ("landmark.cli.command", "find the robot's pose from a known object")
        },
        simulator="landmark.cli.simulate",
        live_simulator="landmark.simulation.live",
        nodes={"landmark": "landmark.nodes.landmark:LandmarkNode"},
        files=(
            *VIEW_FILES,
            *("camera_pose.yaml", "hand_poses.csv", "odometry.csv"),
            *(REFINED_CAMERA_FILE, REFINED_TARGET_FILE),
        ),
    ),
    "network": Method(
        commands={
            "network": (
                "network.cli.command",
                "find a building's fixed cameras from a robot that drives past them",
            )
        },
        simulator="network.cli.simulate",
        live_simulator="network.simulation.live",
        nodes={"camera_network": "network.nodes:CameraNetworkNode"},
        files=(
            *("site.yaml", "target.yaml", "map.yaml", "cameras/[0-9]*_*.yaml"),
            *("camera_markers.yaml", "robot_camera.yaml", "robot_camera_pose.yaml"),
            *("observations.csv", "poses.csv", "odometry.csv", "trajectory.csv"),
        ),
    ),
}
NODES = {
    "tracker": "nodes.tracker:TrackerNode",
    "publisher": "nodes.publisher:PublisherNode",
    "web": "nodes.web.node:WebNode",
    "simulator": "nodes.simulator:SimulatorNode",
    **{name: node for method in METHODS.values() for name, node in method.nodes.items()},
}


def method_named(name: str) -> Method:
    """An empty one for a name that is not listed, as a result file may have."""
    return METHODS.get(name, Method())
