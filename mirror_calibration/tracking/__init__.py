"""Images to pixels of named features."""
