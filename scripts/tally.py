"""Adds up what the test stages left in a folder, and prints `N passed, N failed`."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

CMOCKA_VERDICTS = {"OK": "passed", "FAILED": "failed", "ERROR": "failed", "SKIPPED": "skipped"}


class Outcome(NamedTuple):
    stage: str
    verdict: str
    name: str


def lines(path: Path) -> list[str]:
    return path.read_text(errors="replace").splitlines() if path.exists() else []


def cmocka_outcomes(stage: str, log: Path) -> Iterator[Outcome]:
    """One for each case. A program that fails outside its cases, as by a leak, adds a failure."""
    for program in map(json.loads, lines(log)):
        cases = re.findall(
            r"^\[ +(OK|FAILED|ERROR|SKIPPED) +\] (\S+)$", program.get("stdout", ""), re.MULTILINE
        )
        verdicts = [CMOCKA_VERDICTS[word] for word, _ in cases]
        for verdict, (_, case) in zip(verdicts, cases, strict=True):
            yield Outcome(stage, verdict, f"{program['name']}: {case}")
        if program["result"] != "OK" and "failed" not in verdicts:
            yield Outcome(stage, "failed", f"{program['name']}: {program['result']}")
        elif not cases:
            yield Outcome(stage, "passed", program["name"])


def pytest_outcomes(stage: str, report: Path) -> Iterator[Outcome]:
    if not report.exists():
        return
    for case in ElementTree.parse(report).iter("testcase"):
        name = f"{case.get('classname')}: {case.get('name')}"
        if case.find("failure") is not None or case.find("error") is not None:
            yield Outcome(stage, "failed", name)
        elif (skipped := case.find("skipped")) is not None:
            yield Outcome(stage, "skipped", f"{name}: {skipped.get('message')}")
        else:
            yield Outcome(stage, "passed", name)


def gather(folder: Path) -> list[Outcome]:
    outcomes = [
        *cmocka_outcomes("unit", folder / "asan.json"),
        *cmocka_outcomes("threaded", folder / "tsan.json"),
        *(Outcome("fuzz", *line.split(" ", 1)) for line in lines(folder / "outcomes.txt")),
        *pytest_outcomes("system", folder / "system.xml"),
        *pytest_outcomes("vm", folder / "vm.xml"),
    ]
    explained = {outcome.stage for outcome in outcomes if outcome.verdict == "failed"}
    return outcomes + [
        Outcome(stage, "failed", "the stage did not build, or did not run to its end")
        for stage in lines(folder / "broken.txt")
        if stage not in explained
    ]


def main() -> int:
    outcomes = gather(Path(sys.argv[1]))
    for outcome in outcomes:
        if outcome.verdict != "passed":
            print(f"{outcome.verdict.upper()} ({outcome.stage}) {outcome.name}")
    verdicts = [outcome.verdict for outcome in outcomes]
    print(f"{verdicts.count('passed')} passed, {verdicts.count('failed')} failed")
    return 1 if "failed" in verdicts else 0


if __name__ == "__main__":
    sys.exit(main())
