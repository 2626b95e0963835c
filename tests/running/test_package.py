"""What importing costs, and where kernels come from."""

import pytest
from helpers import python

PROCESS = """
import coffea_dirflow as dirflow
out = dirflow.DirectedFlowProcessor("Track").process(dirflow.toy.Toy().generate(20))
from coffea_dirflow.kernels.tuples import power_sums
print(out["events"]["cutflow"]["events_used"], sum(power_sums.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_import_loads_no_matplotlib_or_special_functions_and_compiles_nothing():
    code = """
import sys, coffea_dirflow
from coffea_dirflow.kernels.tuples import power_sums
print(any(x in sys.modules for x in ("matplotlib", "scipy.special")), len(power_sums.signatures))
import matplotlib
before = dict(matplotlib.rcParams)
coffea_dirflow.plot
print(before == dict(matplotlib.rcParams))
"""
    assert python(code, MPLBACKEND="Agg") == ["False", "0", "True"]


@pytest.mark.slow
def test_a_new_process_loads_kernels_from_the_disk_cache(output):
    assert python(PROCESS) == ["20", "1"]
