"""Runs weir-drive, which drives a node's workers in its own process, with no port."""

import json

from bench.harness import BenchError
from support.network import HOST
from support.process import program


def load(keys, **more):
    """The spell that writes each key once."""
    return {"keys": keys, "requests": keys, "in_order": 1, "write_percent": 100} | more


def drive(node, *spells, under=()):
    """`node` is not started. Returns the result of opening it, and then that of each spell."""
    node.data_dir.mkdir(0o700, exist_ok=True)
    words = [",".join(f"{name}={int(value)}" for name, value in spell.items()) for spell in spells]
    command = [*under, program("tests/weir-drive"), node.config_path, *words]
    finished = HOST.run(*command, check=False, timeout=None)
    if finished.returncode != 0:
        raise BenchError(f"weir-drive failed:\n{finished.stderr}")
    results = [json.loads(line) for line in finished.stdout.splitlines()]
    if any(result["faults"] for result in results[1:]):
        raise BenchError("a request missed or was refused")
    return results
