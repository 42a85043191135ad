"""Internal. Small things that every layer uses: text, paths and digests."""
