# The simulated robot's board: 10 by 7 squares, upright on its front, below the camera.
type: charuco
squares: [10, 7]
square: 0.025
marker: 0.018
dictionary: DICT_5X5_100
pose: {xyz: [0.17, -0.1, 0.3925], facing: +x, up: +z}
pose_sigma: {xyz: 0, rpy: 0}  # exact, as only a simulation is
