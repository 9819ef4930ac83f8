"""A site, its map and its drive, from files, bags and messages."""
