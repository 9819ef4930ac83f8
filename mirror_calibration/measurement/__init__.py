"""What carries a point to a pixel, and what tells where a robot was.

A *time offset* is always what must be added to a camera's stamps to get the robot's.
"""
