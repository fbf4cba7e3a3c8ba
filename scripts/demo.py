"""
Weir's main job from end to end. libmemcached writes through a node into SQLite, the node is killed
while the database is behind, and every acknowledged write is then looked for in the database.
"""

import argparse
import contextlib
import signal
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from support.loadgen import Loadgen
from support.network import NamespaceError, Wire
from support.node import WRITE_BACK, Node, StartError
from support.process import wait_until

KEYS = 5000
CONNECTIONS = 16
WRITES_PER_STEP = 5000
PIECE_BYTES = 32
CLIENT_TIMEOUT_S = 5
PREFIX = "user:"

# For each key, what was acknowledged since its last set: the pieces that its row must hold.
Writes = dict[str, list[bytes]]


class DemoError(Exception):
    pass


def say(text: str) -> None:
    print(text, flush=True)


def open_wire(stack: contextlib.ExitStack) -> Wire | None:
    try:
        return stack.enter_context(Wire())
    except NamespaceError as error:
        say(f"This system forbids a private network namespace ({error}).")
        say("The demo uses the socket port instead of the DPDK port.")
        return None


def read_acknowledged(log: Path) -> Writes:
    writes: Writes = defaultdict(list)
    for line in log.read_bytes().splitlines() if log.exists() else []:
        if len(words := line.split()) != 3 or len(words[2]) != PIECE_BYTES:
            break  # The load generator is in the middle of this line.
        verb, key, piece = words
        pieces = writes[key.decode().removeprefix(PREFIX)]
        if verb == b"set":
            pieces.clear()
        pieces.append(piece)
    return writes


def count_missing(node: Node, writes: Writes) -> int:
    """How many of the writes are not in their row exactly once and in order."""
    rows = dict(node.sql("SELECT id, CAST(profile AS BLOB) FROM users"))
    missing = 0
    for key, pieces in writes.items():
        row, previous_at = rows.get(key, b""), -1
        for piece in pieces:
            if row.count(piece) == 1 and row.index(piece) > previous_at:
                previous_at = row.index(piece)
            else:
                missing += 1
    return missing


def wait_for_writes(loadgen: Loadgen, log: Path, count: int) -> None:
    def acknowledged() -> int:
        if loadgen.process.poll() is not None:
            raise DemoError(f"the load generator stopped early:\n{loadgen.wait()['log']}")
        return log.read_bytes().count(b"\n") if log.exists() else 0

    goal = acknowledged() + count
    wait_until(lambda: acknowledged() >= goal, f"{count} acknowledged writes")


def crash_under_load(node: Node, log: Path) -> dict:
    """Returns the load generator's result."""
    with Loadgen(
        node.endpoint,
        network=node.network,
        driver="libmemcached",
        workload="append",
        distribution="uniform",
        prefix=PREFIX,
        keys=KEYS,
        value_bytes=PIECE_BYTES,
        connections=CONNECTIONS,
        seconds=3600,
        timeout=CLIENT_TIMEOUT_S,
        check=True,
        ack_log=log,
    ) as loadgen:
        say(f"2. {CONNECTIONS} libmemcached clients set, append to and read {KEYS:,} keys.")
        wait_for_writes(loadgen, log, KEYS + WRITES_PER_STEP)

        node.weirctl("drain", "pause")
        wait_for_writes(loadgen, log, WRITES_PER_STEP)
        node.kill()
        at_stake = count_missing(node, read_acknowledged(log))
        say("3. Paused the drain, and killed both of the node's processes with SIGKILL.")
        say(f"   At least {at_stake:,} acknowledged writes were in the journal and not in SQLite.")

        node.start()
        node.weirctl("drain", "resume")
        say("4. Restarted the node. The clients connected again and carried on.")
        wait_for_writes(loadgen, log, WRITES_PER_STEP)
        result = loadgen.finish()
    if not result.get("completed"):
        raise DemoError(f"the load generator failed:\n{result['log']}")
    return result


def demonstrate(folder: Path, wire: Wire | None) -> bool:
    log = folder / "acknowledged.txt"
    with Node(folder, WRITE_BACK, wire=wire) as node:
        node.start()
        where = f"DPDK port ({wire.device()}, in a private namespace)" if wire else "socket port"
        say(f"1. Started a node at {node.endpoint} on the {where}.")
        say(f'   Keys that begin with "{PREFIX}" are written back to a table in SQLite.')
        result = crash_under_load(node, log)
        node.weirctl("drain", "wait")
        node.stop()

        writes = read_acknowledged(log)
        total, lost = sum(map(len, writes.values())), count_missing(node, writes)
    say("5. Waited for the drain, stopped the node, and read the table.\n")
    say(f"{total:,} acknowledged writes checked in SQLite: {lost:,} lost, repeated or misplaced")
    say(f"{result['checked']:,} reads checked: {result['anomalies']:,} wrong, stale or lost")
    say(f"{result['errors']:,} requests were cut off or timed out, and so never acknowledged")
    return lost == 0 and result["anomalies"] == 0


def main() -> None:
    argparse.ArgumentParser(prog="./run demo", description=__doc__).parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="weir-demo-"))
            passed = demonstrate(Path(folder), open_wire(stack))
    except (DemoError, StartError, RuntimeError, TimeoutError) as error:
        sys.exit(f"demo: {error}")
    except KeyboardInterrupt:
        sys.exit("demo: interrupted")
    say("PASSED: no acknowledged write was lost." if passed else "FAILED")
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
