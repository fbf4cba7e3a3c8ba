"""Starts Weir and its peers, measures them in one run, and stops them."""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from bench import connections, growth, memory, recovery, scaling, sessions, socket, wire, write_back
from bench.harness import Bench, BenchError, say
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
# The tests' helpers assert that a server starts, and that a wait ends.
FAILURES = BenchError, StartError, OSError, subprocess.SubprocessError, AssertionError
BUSY_SHARE_LIMIT = 0.9  # as in the load generator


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
    parser.add_argument("name", nargs="?", choices=BENCHMARKS, help="without one, all of them")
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


def cells_of(row):
    def side(name):
        p99, busy = row.get(f"{name}_p99_us"), row.get(f"{name}_busy")
        return (
            f"{row[f'{name}_ops_per_s']:,.0f}",
            "" if p99 is None else f"{p99:,.0f}",
            "" if busy is None else f"{busy:.0%}{'!' if busy >= BUSY_SHARE_LIMIT else ''}",
        )

    ratio = f"p99 {row['p99_ratio']:.2f}" if "p99_ratio" in row else f"{row['ratio']:.2f}"
    return row["benchmark"], row["case"], *side("weir"), *side("peer"), ratio, row["peer"]


def print_table(rows):
    figures = "Weir ops/s", "p99 us", "client", "peer ops/s", "p99 us", "client", "ratio"
    lines = [("benchmark", "case", *figures, "peer"), *map(cells_of, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = "<<" + ">" * len(figures) + "<"
    for line in lines:
        cells = zip(line, sides, widths, strict=True)
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())
    print('\n"client" is how busy the load generator was. With "!", it may have been the limit.\n')
    for row in rows:
        print("{benchmark}, {case}: {setup}".format(**row))


def measure(name, arguments):
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as folder:
        bench = Bench(Path(folder), arguments.seconds, arguments.case, arguments.traces)
        try:
            for comparison in BENCHMARKS[name].run(bench):
                yield {"benchmark": name} | comparison.row()
        except NamespaceError as error:
            raise BenchError(f"it needs a private network namespace: {error}") from error


def main():
    """A benchmark that fails does not stop the later ones."""
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rows, failed = [], []
    for name in [arguments.name] if arguments.name else BENCHMARKS:
        try:
            for row in measure(name, arguments):
                rows.append(row)
                if arguments.json:
                    print(json.dumps(row), flush=True)
        except FAILURES as error:
            say(f"{name}: {error}")
            failed.append(name)
    if rows and not arguments.json:
        print_table(rows)
    if failed:
        sys.exit(f"bench: not completed: {', '.join(failed)}")
    if not rows:
        sys.exit(f"bench: measured no case called {' or '.join(arguments.case)}")


try:
    main()
except KeyboardInterrupt:
    sys.exit("bench: interrupted")
