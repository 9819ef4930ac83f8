"""What people read and look at: summaries, snippets, drawings, overlays and the HTML report."""
