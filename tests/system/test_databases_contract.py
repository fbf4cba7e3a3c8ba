"""The unit tests of control/db/db.h, which take SQLite by themselves, against each server."""

import functools
import os
import subprocess

import pytest

from support.fleet import SERVERS, SQL_SERVERS
from support.process import BUILD, ROOT

# ./run builds them in the second folder, unless the first has them.
FOLDERS = BUILD / "tests", ROOT / "build/asan/tests"


@functools.cache
def wrapper():
    """AddressSanitizer cannot cope with the address randomness of newer kernels."""
    command = ["setarch", "--addr-no-randomize"]
    return command if subprocess.run([*command, "true"]).returncode == 0 else []


def run_against(database, name):
    paths = [folder / f"unit_{name}" for folder in FOLDERS]
    command = [*wrapper(), next(filter(os.path.exists, paths), paths[-1])]
    settings = {"WEIR_TEST_URL": database.url(), "UBSAN_OPTIONS": "halt_on_error=1"}
    subprocess.run(command, env=os.environ | settings, check=True)


@pytest.mark.databases(*SERVERS)
def test_transactions_fences_and_entries(database):
    run_against(database, "database_test")


@pytest.mark.databases(*SQL_SERVERS)
def test_tables_and_statements(database):
    run_against(database, "database_table_test")


@pytest.mark.databases(*SQL_SERVERS)
def test_columns(database):
    run_against(database, "database_column_test")
