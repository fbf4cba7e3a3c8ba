"""Runs weir-loadgen and reads its result."""

import json
import signal
import subprocess
import tempfile

from support.network import HOST
from support.process import DEADLINE_S, program


class Loadgen:
    """
    Starts at once. Keywords become flags, so value_bytes=64 is `--value-bytes 64` and check=True
    is `--check`. `under` is a command to run it under. Leaving a `with` block kills it.
    """

    def __init__(self, endpoint, *, network=HOST, under=(), **flags):
        command = [*under, program("weir-loadgen"), "--server", endpoint, "--json"]
        for name, value in flags.items():
            if value is not False:
                command += ["--" + name.replace("_", "-"), *([] if value is True else [value])]
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.process = subprocess.Popen(
            network.command(*command), stdout=subprocess.PIPE, stderr=self._log, text=True
        )

    def wait(self, timeout=2 * DEADLINE_S):
        """Returns the JSON result, if there is one, with the exit `status` and the `log` added."""
        output, _ = self.process.communicate(timeout=timeout)
        self._log.seek(0)
        result = json.loads(output) if output else {}
        return result | {"status": self.process.returncode, "log": self._log.read()}

    def finish(self):
        """Ends the measuring now, lets it verify, and returns what wait() does."""
        self.process.send_signal(signal.SIGINT)
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()
        self._log.close()


def run_loadgen(server, **flags):
    """A whole run against a Server, from that server's network."""
    with Loadgen(server.endpoint, network=server.network, **flags) as loadgen:
        return loadgen.wait(2 * DEADLINE_S + flags.get("seconds", 0))


def printed_for(workload, what):
    """The `schema` or the `statements` of BG or TPC-C."""
    return HOST.run(program("weir-loadgen"), "--workload", workload, "--print", what).stdout


def statements_of(workload):
    """As a node's configuration, with each on one line."""
    return printed_for(workload, "statements").replace("\n    ", " ")


def set_up_application(database, workload):
    """Makes the empty tables in a MariaDatabase, and returns the configuration for a node."""
    for table in printed_for(workload, "schema").split(";")[:-1]:
        database.sql(table)
    return database.section() + statements_of(workload)


def rows_that_differ(node, prefix, rows):
    """Of (id, value) pairs, the ids whose value is not the one that the node serves."""
    differing = []
    with node.client() as client:
        for start in range(0, len(rows), 1000):
            batch = {f"{prefix}{key}".encode(): value for key, value in rows[start : start + 1000]}
            client.send(b"get %s\r\n" % b" ".join(batch))
            served = client.read_values()
            differing += [key for key, value in batch.items() if served.get(key) != value]
    return differing
