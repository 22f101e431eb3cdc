"""The bootstrap: how rows are drawn, three ways to get a replicate, and the intervals."""
