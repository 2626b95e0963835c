"""`dirflow report` draws its figures in forks of its process."""

import sys

import pytest
from helpers import finish, full_flow, python

import coffea_dirflow as dirflow
from coffea_dirflow.plot.report import write_report

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="no fork")]

JOBS = """
import os, loky
from coffea_dirflow.cli.forking import in_forks
loky.cpu_count = lambda: 2
def fail():
    raise ValueError("spoilt")
with in_forks([lambda k=k: f"{k} {os.getpid()}" for k in range(5)] + [fail]) as outcomes:
    try:
        for outcome in outcomes:
            print(outcome.split()[0], outcome.endswith(f" {os.getpid()}"))
    except ValueError as error:
        print(error)
"""


def test_outcomes_come_from_other_processes_in_order_and_with_their_errors():
    assert python(JOBS) == [*(x for k in "01234" for x in (k, "False")), "spoilt"]


def test_the_page_is_the_one_that_a_single_process_writes(events, tmp_path):
    saved, alone = str(tmp_path / "out.dirflow"), tmp_path / "alone.html"
    dirflow.save({"events": finish(full_flow(), events)}, saved)
    write_report(dirflow.load(saved), alone)
    python(f"from coffea_dirflow.cli import main; main(['report', {saved!r}])")
    assert (tmp_path / "out.html").read_bytes() == alone.read_bytes()
