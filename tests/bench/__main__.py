"""Starts Weir and its peers, measures them in one run, and stops them."""

import argparse
import json
import os
import signal
import sys
import tempfile
from pathlib import Path

from bench import connections, growth, memory, recovery, scaling, sessions, socket, wire, write_back
from bench.harness import Bench, BenchError
from support.network import NamespaceError
from support.node import StartError

# Each has a docstring, and run(bench) that yields a Comparison or a Finding for each case
# that bench.wants().
BENCHMARKS = {
    "wire": wire,
    "socket": socket,
    "connections": connections,
    "sessions": sessions,
    "write-back": write_back,
    "memory": memory,
    "recovery": recovery,
    "growth": growth,
    "scaling": scaling,
}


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
    parser.add_argument(
        "--case",
        action="append",
        default=[],
        metavar="NAME",
        help="measure only this case; may be repeated",
    )
    parser.add_argument(
        "--traces",
        type=Path,
        default=os.environ.get("WEIR_TRACES"),
        metavar="FOLDER",
        help="for `memory`: a folder of *.trace or *.trace.xz ($WEIR_TRACES)",
    )
    return parser.parse_args()


def print_table(rows):
    def p99(row, side):
        return f"{row[side + '_p99_us']:,.0f}" if side + "_p99_us" in row else ""

    print("case               Weir ops/s   p99 us  peer ops/s   p99 us  ratio  peer")
    for row in rows:
        print(
            f"{row['case']:17} {row['weir_ops_per_s']:11,.0f} {p99(row, 'weir'):>8} "
            f"{row['peer_ops_per_s']:11,.0f} {p99(row, 'peer'):>8} {row['ratio']:6.2f}  "
            f"{row['peer']}"
        )
    for row in rows:
        print("{case}: {setup}".format(**row))


def main():
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rows = []
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as folder:
        bench = Bench(Path(folder), arguments.seconds, arguments.case, arguments.traces)
        for comparison in BENCHMARKS[arguments.name].run(bench):
            rows.append(comparison.row())
            if arguments.json:
                print(json.dumps(rows[-1]), flush=True)
    if not rows:
        raise BenchError(f"{arguments.name} measured no case called {' or '.join(arguments.case)}")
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
