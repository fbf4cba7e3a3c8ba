"""Starts Weir and its peers, measures them in one run, and stops them."""

import argparse
import json
import signal
import sys
import tempfile
from pathlib import Path

from bench import connections, sessions, sockets, wire
from bench.harness import Bench, BenchError
from support.network import NamespaceError
from support.node import StartError

# Each has a docstring, and a function run(bench) that yields a Comparison for each of its cases.
BENCHMARKS = {"wire": wire, "sockets": sockets, "connections": connections, "sessions": sessions}


def seconds(text):
    if not 0.1 <= float(text) <= 3600:
        raise argparse.ArgumentTypeError("expected a number from 0.1 to 3600")
    return float(text)


def parse_arguments():
    summaries = (
        f"  {name:11} {module.__doc__.strip().splitlines()[0]}"
        for name, module in BENCHMARKS.items()
    )
    parser = argparse.ArgumentParser(
        prog="./run bench",
        description=__doc__,
        epilog="benchmarks:\n" + "\n".join(summaries),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", choices=BENCHMARKS)
    parser.add_argument("--seconds", type=seconds, default=5, help="for each measurement (5)")
    parser.add_argument("--json", action="store_true", help="print one object for each case")
    return parser.parse_args()


def print_table(rows):
    print("case        Weir ops/s   p99 us  peer ops/s   p99 us  ratio  peer")
    for row in rows:
        print(
            "{case:10} {weir_ops_per_s:11,.0f} {weir_p99_us:8,.0f} "
            "{peer_ops_per_s:11,.0f} {peer_p99_us:8,.0f} {ratio:6.2f}  {peer}".format(**row)
        )
    for row in rows:
        print("{case}: {setup}".format(**row))


def main():
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rows = []
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as folder:
        for comparison in BENCHMARKS[arguments.name].run(Bench(Path(folder), arguments.seconds)):
            rows.append(comparison.row())
            if arguments.json:
                print(json.dumps(rows[-1]), flush=True)
    if not arguments.json:
        print_table(rows)


try:
    main()
except NamespaceError as error:
    sys.exit(f"bench: this benchmark needs a private network namespace: {error}")
except (BenchError, StartError) as error:
    sys.exit(f"bench: {error}")
except KeyboardInterrupt:
    sys.exit("bench: interrupted")
