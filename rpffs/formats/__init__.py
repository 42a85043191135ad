"""Internal. Parsers and decoders: synchronous functions over bytes."""
