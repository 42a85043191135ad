"""The index: a record of each frame's header, the choice of current editions, and
the disk caches."""
