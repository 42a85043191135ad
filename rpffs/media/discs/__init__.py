"""Internal. Disc images: ISO 9660 and UDF, and the wrappings of rippers."""
