"""What a new process waits for."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from timing import print_table, seconds

FIRST_CALL = """
import time, numpy
from skdiffusion import PeronaMalik
x = numpy.random.default_rng(0).normal(100, 25, (512, 512)).astype("float32")
start = time.perf_counter()
PeronaMalik().transform(x)
print(time.perf_counter() - start)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", FIRST_CALL]
        cold, warm = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
    [helping] = seconds(
        partial(subprocess.check_output, [sys.executable, "-m", "skdiffusion", "--help"])
    )
    rows = {
        "First `PeronaMalik().transform`, compiling": cold,
        "The same with a warm cache, beyond the imports": warm,
        "`skdiffusion --help`": helping,
    }
    print_table("Start | Seconds", ([name, f"{value:.2f}"] for name, value in rows.items()))
