"""The page for a phone: its node, its server and its files."""
