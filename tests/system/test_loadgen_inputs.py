"""weir-loadgen with sizes that vary, and with traces."""

import lzma
import random
import struct

import pytest

from support import faulty
from support.loadgen import run_loadgen

SIZES = "32:3,1000-1999"


@pytest.mark.parametrize(
    "flags", [{"pipeline": 4}, {"workload": "append"}, {"driver": "libmemcached"}], ids=str
)
def test_values_of_many_sizes_pass_the_check(memcached, flags):
    flags = {"workload": "a", "keys": 200, "connections": 2, "seconds": 0.1} | flags
    result = run_loadgen(memcached, value_bytes=SIZES, check=True, **flags)
    assert result["status"] == 0 and result["checked"] >= 200, result["log"]


def test_sizes_are_spread_as_asked_and_logged_whole(memcached, tmp_path):
    log = tmp_path / "acknowledged"
    run_loadgen(memcached, value_bytes=SIZES, keys=1000, seconds=0, ack_log=log)
    logged = dict(line.split()[1:] for line in log.read_text().splitlines())
    with memcached.client() as client:
        assert all(client.get(key) == value.encode() for key, value in logged.items())
    sizes = [len(value) for value in logged.values()]
    large = [size for size in sizes if size != 32]
    assert len(sizes) == 1000 and len(large) == pytest.approx(250, abs=40)
    assert 1000 <= min(large) < 1050 and 1950 < max(large) <= 1999


def write_trace(path, keys):
    content = struct.pack(f">{len(keys)}I", *keys)
    path.write_bytes(lzma.compress(content) if path.suffix == ".xz" else content)
    return path


def made_up_keys():
    chance = random.Random(1)
    return chance.choices([chance.getrandbits(32) for _ in range(300)], k=1500)


class LeastRecentlyUsed(faulty.Honest):
    ROOM = 100

    def read(self, key):
        if key in self.values:
            self.values[key] = self.values.pop(key)
        return super().read(key)

    def set(self, key, value):
        if len(self.values) == self.ROOM:
            del self.values[next(iter(self.values))]
        return super().set(key, value)


@pytest.mark.parametrize("name, flags", [("a.trace", {}), ("a.xz", {"driver": "libmemcached"})])
def test_a_replay_misses_exactly_as_its_cache_does(tmp_path, name, flags):
    keys, model, misses = made_up_keys(), LeastRecentlyUsed(), 0
    for key in keys:
        if model.read(key) is None:
            model.set(key, b"")
            misses += 1
    with faulty.FaultyServer(LeastRecentlyUsed()) as server:
        trace = write_trace(tmp_path / name, keys)
        result = run_loadgen(server, trace=trace, connections=1, **flags)
    assert (result["status"], result["workload"]) == (0, "trace"), result["log"]
    assert (result["reads"], result["misses"], result["writes"]) == (len(keys), misses, misses)


@pytest.mark.parametrize("flags", [{"pipeline": 8, "check": True}, {"rate": "20k"}], ids=str)
def test_threads_share_a_trace(memcached, tmp_path, flags):
    keys = made_up_keys()
    trace = write_trace(tmp_path / "a.trace", keys)
    result = run_loadgen(memcached, trace=trace, threads=2, value_bytes=SIZES, **flags)
    assert (result["status"], result["reads"]) == (0, len(keys)), result["log"]
    assert memcached.stats()["curr_items"] == len(set(keys))


@pytest.mark.parametrize(
    "content, complaint",
    [
        (None, "cannot open the trace"),
        (b"", "its 0 bytes are not"),
        (lzma.compress(bytes(400))[:-5], "cut short"),
    ],
    ids=["absent", "empty", "cut"],
)
def test_a_bad_trace_is_explained(memcached, tmp_path, content, complaint):
    if content is not None:
        (tmp_path / "bad").write_bytes(content)
    result = run_loadgen(memcached, trace=tmp_path / "bad")
    assert result["status"] == 1 and complaint in result["log"] and "/bad" in result["log"]
