"""Print one Markdown table of every denoiser and baseline, beside published figures.

    python experiments/results_table.py [--out results]

It runs the set12, bsd68 and cbsd68 studies of configs/, or continues them if they were begun.
The images come from SKDIFFUSION_DATA, or are downloaded.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from skdiffusion.study import run_study

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
STUDIES = ("set12", "bsd68", "cbsd68")
TIMED_ON = ("bsd68", 25)

Column = tuple[str, float]
Table = dict[str, dict[Column, dict[str, Any]]]

PUBLISHED: dict[str, dict[Column, float]] = {
    "BM3D": {
        ("set12", 25): 29.97,
        ("bsd68", 15): 31.07,
        ("bsd68", 25): 28.57,
        ("bsd68", 50): 25.62,
        ("cbsd68", 25): 30.71,
    },
    "TNRD": {("bsd68", 15): 31.42, ("bsd68", 25): 28.92, ("bsd68", 50): 25.97},
    "DnCNN": {("bsd68", 15): 31.73, ("bsd68", 25): 29.23, ("bsd68", 50): 26.23},
}
NOTE = (
    "Mean PSNR in dB / SSIM on the test images, with parameters chosen on other images. Times are "
    "per bsd68 image at σ = 25. The published bsd68 figures are from the README of cszn/DnCNN; "
    "the colour figure is CBM3D's."
)


def run_studies(out: Path) -> Table:
    table: Table = {}
    for study in STUDIES:
        print(f"Running {study}", file=sys.stderr)
        for row in run_study(CONFIGS / f"{study}.toml", out / study):
            if row["failure"] is not None:
                sys.exit(f"{row['method']} failed on {study}: {row['failure']}")
            table.setdefault(row["method"], {})[study, row["sigma"]] = row
    return table


def markdown(table: Table) -> str:
    columns = list(dict.fromkeys(column for rows in table.values() for column in rows))
    lines = [
        ["Method", *(f"{study}, σ = {sigma:g}" for study, sigma in columns), "ms"],
        ["---", *["---:"] * (len(columns) + 1)],
    ]
    for method, rows in sorted(table.items(), key=lambda item: -item[1][TIMED_ON]["psnr"]):
        scores = [
            f"{rows[column]['psnr']:.2f} / {rows[column]['ssim']:.3f}" if column in rows else ""
            for column in columns
        ]
        lines.append([method, *scores, f"{1000 * rows[TIMED_ON]['seconds']:.1f}"])
    for method, figures in PUBLISHED.items():
        scores = [f"{figures[column]:.2f}" if column in figures else "" for column in columns]
        lines.append([f"*{method}, published*", *scores, ""])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) + f"\n\n{NOTE}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"), help="where studies are kept")
    print(markdown(run_studies(parser.parse_args().out)))


if __name__ == "__main__":
    main()
