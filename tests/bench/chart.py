"""
Draws the chart of docs/performance.md from the output of one or more runs of `./run bench --json`.

    PYTHONPATH=tests python3 -m bench.chart results.jsonl > docs/performance.svg
"""

import argparse
import collections
import json
import math
import statistics
import sys
from xml.sax.saxutils import escape

# The other benchmarks compare Weir with itself, or are not about speed.
BENCHMARKS = "wire", "socket", "sessions", "write-back"
PEERS = {
    "memcached": ("memcached", "#0072b2"),
    "redis": ("Redis", "#c2410c"),
    "mariadb": ("MariaDB", "#009e73"),
}
WIDTH, LEFT, RIGHT, TOP, ROW = 820, 270, 750, 64, 22


def read_advantages(files):
    """For each label and peer, how many times better Weir was in each run."""
    found = collections.defaultdict(list)
    for file in files:
        for number, line in enumerate(file, 1):
            try:
                row = json.loads(line)
                label = f"{row['benchmark']}, {row['case']}"
                if row["benchmark"] not in BENCHMARKS or row["peer"] not in PEERS:
                    continue
                if "p99_ratio" in row:
                    found[f"{label} (p99)", row["peer"]].append(1 / row["p99_ratio"])
                else:
                    found[label, row["peer"]].append(row["ratio"])
            except (ValueError, KeyError, TypeError):
                sys.exit(f"chart: {file.name}:{number} is not a line of `./run bench --json`")
    if not found:
        sys.exit(f"chart: there is no result of {', '.join(BENCHMARKS)}")
    return found


def choose_ticks(values):
    """1, 2 and 5 times the powers of ten, from below the least value to above the greatest."""
    ticks = [digit * 10**power for power in range(-4, 7) for digit in (1, 2, 5)]
    first = max(tick for tick in ticks if tick <= min(1, *values))
    last = min(tick for tick in ticks if tick >= max(2, *values))
    return [tick for tick in ticks if first <= tick <= last]


def text(x, y, words, anchor="start"):
    return f'<text x="{x:.1f}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>'


def box(left, right, top, height, colour):
    size = f'width="{right - left:.1f}" height="{height}"'
    return f'<rect x="{left:.1f}" y="{top}" {size} fill="{colour}"/>'


def draw(advantages):
    ticks = choose_ticks([value for runs in advantages.values() for value in runs])
    bottom = TOP + ROW * len(advantages)

    def place(value):
        return LEFT + (RIGHT - LEFT) * math.log(value / ticks[0], ticks[-1] / ticks[0])

    yield (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 34}" '
        f'width="{WIDTH}" font-family="sans-serif" font-size="13" fill="#1f2937">'
    )
    yield box(0, WIDTH, 0, bottom + 34, "white")
    yield text(16, 24, "Weir's speed as a multiple of its peer's: the median and range of runs")
    drawn = [PEERS[peer] for peer in PEERS if any(peer == other for _, other in advantages)]
    for index, (name, colour) in enumerate(drawn):
        yield box(LEFT + 120 * index, LEFT + 120 * index + 12, 38, 12, colour)
        yield text(LEFT + 120 * index + 18, 49, name)
    for tick in ticks:
        colour = "#1f2937" if tick == 1 else "#e5e7eb"
        yield box(place(tick) - 0.5, place(tick) + 0.5, TOP - 4, bottom - TOP + 8, colour)
        yield text(place(tick), bottom + 22, f"{tick:g}", "middle")
    for index, ((label, peer), runs) in enumerate(advantages.items()):
        top, median = TOP + ROW * index, statistics.median(runs)
        yield text(LEFT - 10, top + 15, label, "end")
        yield box(*sorted([place(1), place(median)]), top + 3, ROW - 6, PEERS[peer][1])
        yield box(place(min(runs)), place(max(runs)), top + 10, 2, "#1f2937")
        yield text(place(max(1, *runs)) + 6, top + 15, f"{median:.{1 if median >= 1 else 2}f}")
    yield "</svg>"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("results", nargs="+", type=argparse.FileType(), help="or - for the input")
    print("\n".join(draw(read_advantages(parser.parse_args().results))))
