# The simulated site. The intrinsics come from each camera's camera_info.
map: demo_map.yaml
robot: {target: demo_robot_target.yaml}
cameras: {camera_0: {}, camera_1: {}, camera_2: {}}
