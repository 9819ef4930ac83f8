# The sheet on the simulator's floor.
type: charuco
squares: [4, 3]
square: 0.058
marker: 0.044
dictionary: DICT_4X4_50
