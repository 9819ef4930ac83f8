# The simulated room: 12 by 7 metres, inside its walls.
image: demo_map.png
resolution: 0.05
origin: [-0.1, -0.1, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
