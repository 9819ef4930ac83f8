# The simulated rig: two cameras turned 80 degrees apart. The intrinsics come from camera_info.
targets: {board: demo_target.yaml}
cameras: {left: {}, right: {}}
recordings:
  - {camera: left, target: board, mirrors: 1, topic: left/image}
  - {camera: right, target: board, mirrors: 1, topic: right/image}
