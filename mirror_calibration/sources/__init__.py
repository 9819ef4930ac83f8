"""From frames to observations, live and offline, and the journal of what a node has collected."""
