# The marker that the simulated site's cameras see, face up on the robot.
type: markers
dictionary: DICT_4X4_1000
markers:
  0: {size: 0.4, xyz: [0, 0, 0], rpy: [0, 0, 0]}
pose: {xyz: [0.1, 0, 0.5], facing: +z, up: +x}
pose_sigma: {xyz: 0, rpy: 0}  # exact, as only a simulation is
