"""
usage: manual.py TEMPLATE PROGRAM

Prints a manual page, with @VERSION@, @FLAGS@ and @KEYS@ filled in from what the program prints of
its own tables.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

# "  -p, --port PORT   help", whose help may be on the next line.
FLAG = re.compile(r"^ +((?:-\w, )?--[\w-]+(?: \S+)?)\s+(.+)$", re.MULTILINE)


def ask(program: str, flag: str) -> str:
    return subprocess.run([program, flag], check=True, stdout=subprocess.PIPE, text=True).stdout


def roff(text: str) -> str:
    text = text.replace("\\", "\\e").replace("-", "\\-").replace("`", "").replace('"', "\\(dq")
    return "\\&" + text.replace("|", "|\\:")


def version(program: str) -> Iterator[str]:
    yield ask(program, "--version").split()[-1]


def flags(program: str) -> Iterator[str]:
    for term, meaning in FLAG.findall(ask(program, "--help")):
        yield f".TP\n.B {roff(term)}\n{roff(meaning)}"


def keys(program: str) -> Iterator[str]:
    for line in ask(program, "--help-config").splitlines():
        if line.startswith("### "):
            yield f".SS {roff(line.removeprefix('### '))}"
        elif line.startswith("| `"):
            key, default, bounds, live, meaning = (cell.strip() for cell in line.split("|")[1:-1])
            notes = [f"Default: {default}."] * bool(default) + [f"Range: {bounds}."] * bool(bounds)
            notes += ["A reload changes it."] * (live == "yes")
            yield f".TP\n.B {roff(key)}\n{roff(' '.join([meaning + '.', *notes]))}"


def main(template: str, program: str) -> None:
    def fill(gap: re.Match[str]) -> str:
        parts = {"VERSION": version, "FLAGS": flags, "KEYS": keys}[gap[1]](program)
        return "\n".join(parts) or sys.exit(f"{program} printed nothing for {gap[0]}")

    sys.stdout.write(re.sub(r"@([A-Z]+)@", fill, Path(template).read_text()))


if __name__ == "__main__":
    main(*sys.argv[1:])
