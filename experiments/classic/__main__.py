"""Run every classic experiment: python experiments/classic"""

import runpy
from pathlib import Path

for script in sorted(Path(__file__).parent.glob("[a-z]_*.py")):
    print(f"\n=== {script.stem} ===")
    runpy.run_path(str(script), run_name="__main__")
