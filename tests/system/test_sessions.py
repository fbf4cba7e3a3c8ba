"""Sessions on real processes. The rules themselves are tested in tests/unit/session_test.c."""

import pytest

from support.node import PINNED, WRITE_BACK, StartError
from support.process import wait_until

PATIENT = "[node]\nworkers = 2\nrequest_timeout = 1m\n[session]\nlease_time = 1m\n"


def can_fill(client, key):
    client.expect(f"lbegin r\r\nlget r S {key}\r\n", f"OK\r\nLEASE {key}\r\nEND\r\n")
    reply = client.ask(f"lfill r {key} 0 0 1\r\n1")
    assert client.ask("labort r") == b"OK"
    return reply == b"STORED"


def test_a_transfer_across_modes_survives_a_kill(start_node, either_port):
    node = start_node(PATIENT + PINNED + WRITE_BACK, wire=either_port)
    with node.client() as first, node.client() as second:
        first.expect("set pin:a 0 0 2\r\n10\r\nset user:b 0 0 1\r\n0\r\n", "STORED\r\n" * 2)
        first.expect("lbegin t\r\nldecr t pin:a 3\r\nlincr t user:b 3\r\n", "OK\r\n7\r\n3\r\n")
        second.expect("get pin:a\r\nincr user:b 1\r\n", "VALUE pin:a 0 2\r\n10\r\nEND\r\n")
        assert first.ask("lcommit t 2") == b"COMMITTED"
        assert second.read_line() == b"4"
        first.expect("lbegin u\r\nldelete u pin:a\r\n", "OK\r\nDELETED\r\n")
    with node.restart().client() as client:
        client.expect("lcommit t\r\nlcommit u\r\n", "COMMITTED\r\nABORT\r\n")
        assert (client.get("pin:a"), client.get("user:b")) == (b"7", b"4")


def test_a_session_of_thousands_of_keys(start_node):
    node = start_node(PATIENT + PINNED)
    keys = [f"pin:{number}" for number in range(4096)]
    with node.client() as client:
        sets = "".join(f"lset s {key} 0 0 1\r\n1\r\n" for key in keys)
        client.expect(f"lbegin s\r\n{sets}lcommit s\r\n", "OK\r\n" + "STORED\r\n" * len(keys))
        assert client.read_line() == b"COMMITTED"
    with node.restart().client() as client:
        client.expect(f"lbegin r\r\nlget r S {' '.join(keys)}\r\n", "OK\r\n")
        assert len(client.read_values()) == len(keys)


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_a_restart_quarantines_only_the_keys_of_validated_sessions(start_node, end):
    node = start_node(PATIENT + "quarantine = 1h")
    with node.client() as client:
        client.expect("lbegin v\r\nldelete v held\r\nlvalidate v\r\n", "OK\r\nDELETED\r\nOK\r\n")
        client.expect("lbegin w\r\nldelete w free\r\n", "OK\r\nDELETED\r\n")
    getattr(node, end)()
    with node.start().client() as client:
        assert not can_fill(client, "held")
        assert can_fill(client, "free")
    node.configure("[session]\nquarantine = 100ms")
    with node.restart().client() as client:
        wait_until(lambda: can_fill(client, "held"), "the quarantine to end")


def test_a_file_of_validated_keys_in_an_unknown_format_is_refused_untouched(node):
    assert node.stop() == 0
    path = node.data_dir / "validated"
    foreign = b"WEIRVALD\x02" + path.read_bytes()[9:]
    path.write_bytes(foreign)
    with pytest.raises(StartError, match="validated: it has an unknown format"):
        node.start()
    assert path.read_bytes() == foreign
