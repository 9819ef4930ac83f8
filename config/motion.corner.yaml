# Three perpendicular edges that meet, a box's or a room's. Nothing is measured.
type: corner
