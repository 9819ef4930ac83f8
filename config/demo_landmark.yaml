# The simulated landmark: a board on a wall of the map.
type: charuco
squares: [9, 7]
square: 0.04
marker: 0.03
dictionary: DICT_5X5_100
pose: {xyz: [4.0, 1.0, 0.5], facing: -x, up: +z}
pose_sigma: {xyz: 0, rpy: 0}  # exact, as only a simulation is
