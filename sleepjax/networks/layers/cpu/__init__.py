"""The layers as they run on a CPU: in chunks that fit the cache."""
