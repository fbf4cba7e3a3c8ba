"""Stock clients make their everyday calls."""

from pathlib import Path

import pylibmc
import pymemcache
import pytest

SCRIPTS = Path(__file__).with_name("clients")
LARGE = bytes(range(256)) * 3900


def test_pymemcache(node):
    cache = pymemcache.Client(
        node.address, default_noreply=False, serde=pymemcache.serde.pickle_serde
    )
    assert cache.set("object", {"a": [1, 2]}, expire=100)
    assert cache.get("object") == {"a": [1, 2]}
    assert cache.set_many({"a": b"1", "large": LARGE}) == []
    assert cache.get_many(["a", "missing", "large"]) == {"a": b"1", "large": LARGE}
    assert not cache.add("a", b"2") and cache.replace("a", b"2")
    assert cache.append("a", b"3") and cache.prepend("a", b"1")
    assert (cache.incr("a", 7), cache.decr("a", 30), cache.incr("missing", 1)) == (130, 100, None)
    _, cas = cache.gets("a")
    assert [cache.cas(key, b"new", cas) for key in ("a", "a", "missing")] == [True, False, None]
    assert cache.touch("a", 100) and cache.delete("a") and not cache.delete("a")
    cache.set("quiet", b"x", noreply=True)
    assert cache.stats()[b"curr_items"] == 3
    assert cache.stats("settings")[b"item_size_max"] == 2**20
    assert cache.version() == b"1.6.18"
    assert cache.flush_all() and cache.get("quiet") is None
    cache.quit()


@pytest.mark.parametrize("binary", [False, True])
def test_pylibmc(node, binary):
    behaviors = {"cas": True, "tcp_nodelay": True, "_poll_timeout": 60_000}
    cache = pylibmc.Client([node.endpoint], binary=binary, behaviors=behaviors)
    assert cache.set("object", {"a": [1, 2]}, time=100)
    assert cache.get("object") == {"a": [1, 2]}
    assert cache.set_multi({"a": b"1", "large": LARGE}) == []
    assert cache.get_multi(["a", "missing", "large"]) == {"a": b"1", "large": LARGE}
    assert not cache.add("a", b"2") and cache.replace("a", b"2")
    assert cache.append("a", b"3") and cache.prepend("a", b"1")
    assert (cache.incr("a", 7), cache.decr("a", 30)) == (130, 100)
    with pytest.raises(pylibmc.NotFound):
        cache.incr("missing")
    _, cas = cache.gets("a")
    assert cache.cas("a", b"new", cas) and not cache.cas("a", b"stale", cas)
    assert cache.touch("a", 100) and cache.delete("a") and not cache.delete("a")
    assert cache.get_stats()[0][1]["curr_items"] == b"2"
    assert cache.flush_all() and cache.get("large") is None
    cache.disconnect_all()


@pytest.mark.parametrize(
    "command",
    [
        "php php_memcached.php text",
        "php php_memcached.php binary",
        "ruby dalli.rb",
        "perl cache_memcached_fast.pl",
    ],
)
def test_other_languages(node, command):
    interpreter, script, *arguments = command.split()
    result = node.network.run(interpreter, SCRIPTS / script, node.host, node.port, *arguments)
    assert result.stdout == "done\n"
