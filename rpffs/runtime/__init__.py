"""Internal. Threads, waiting, memory, and the record of what has gone wrong."""
