"""Numbers and names as a reader wants them."""

import math
from typing import TypeGuard

from skdiffusion.report._model import Value

_LABELS = {"psnr": "PSNR", "ssim": "SSIM", "dice": "Dice"}
DECIMALS = {"psnr": 2, "ssim": 4}
MISSING = "–"


def is_number(item: Value) -> TypeGuard[float]:
    return isinstance(item, int | float) and not isinstance(item, bool) and math.isfinite(item)


def metric_label(metric: str) -> str:
    return _LABELS.get(metric, metric)


def metric_heading(metric: str) -> str:
    return "PSNR (dB)" if metric == "psnr" else metric_label(metric)


def score(number: float | None, metric: str, *, signed: bool = False, unit: bool = False) -> str:
    """Write a score, or a difference of scores, to the digits that are usual for its metric."""
    if number is None or math.isnan(number):
        return MISSING
    if math.isinf(number):
        digits = "∞"
    elif metric in DECIMALS:
        digits = f"{abs(number):.{DECIMALS[metric]}f}"
    elif number == 0 or 1e-3 <= abs(number) < 1:
        digits = f"{abs(number):.4f}"
    else:
        digits = f"{abs(number):#.4g}".rstrip(".")
    sign = "−" if number < 0 else "+" if signed and number > 0 else ""
    return sign + digits + (" dB" if unit and metric == "psnr" else "")


def named_score(number: float, metric: str) -> str:
    """Write a score with its unit, or else with the name of its metric."""
    name = "" if metric in ("psnr", "score") else f" {metric_label(metric)}"
    return score(number, metric, unit=True) + name


def value(item: Value, digits: int = 4) -> str:
    """Write a parameter's value."""
    if not isinstance(item, float):
        return str(item)
    rounded = float(f"{item:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g}"


def seconds(duration: float | None) -> str:
    if duration is None or math.isnan(duration):
        return MISSING
    if duration < 1:
        return f"{value(1000.0 * duration, 2 if duration < 0.01 else 3)} ms"
    return f"{value(float(duration), 3)} s"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def sort_key(item: Value) -> str:
    """Write all of a number so that JavaScript's `Number` reads it; anything else gives no key."""
    if isinstance(item, bool) or not isinstance(item, int | float) or math.isnan(item):
        return ""
    return str(item).replace("inf", "Infinity")
