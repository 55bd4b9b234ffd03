"""Measure speed and memory: `python experiments/benchmark [PART ...]`, on an idle machine.

It needs the extras `bench` and `dask`, and prints the tables of docs/performance.md.
"""

import argparse
import importlib
import os
import platform

PARTS = (
    "peers",
    "scaling",
    "steps",
    "flows",
    "tiles",
    "startup",
    "defaults",
    "search",
    "restoration",
    "volume",
    "learned",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
parts = parser.parse_args().parts or PARTS
if unknown := set(parts) - set(PARTS):
    parser.error(f"no part is named {unknown.pop()}")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for part in parts:
    importlib.import_module(part).main()
