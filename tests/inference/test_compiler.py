import os

from jax._src.lru_cache import LRUCache

from sleepjax.inference.compiler import prune


def test_pruning_leaves_jaxs_cache_whole_with_the_programs_used_last(tmp_path):
    cache = LRUCache(str(tmp_path), max_size=1000)
    for age, key in enumerate("abcd"):
        cache.put(key, key.encode())
        os.utime(tmp_path / f"{key}-atime", (age, age))
    cache.get("a")
    prune(tmp_path, 2)
    cache.put("e", b"e")
    assert [key for key in "abcde" if cache.get(key)] == ["a", "d", "e"]
