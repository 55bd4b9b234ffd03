"""Numbers and names as a reader wants them."""

import math

from skdiffusion.report._model import Value

_LABELS = {"psnr": "PSNR", "ssim": "SSIM"}
_DECIMALS = {"psnr": 2, "ssim": 4}
MISSING = "–"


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
    elif metric in _DECIMALS:
        digits = f"{abs(number):.{_DECIMALS[metric]}f}"
    else:
        digits = f"{abs(number):#.4g}".rstrip(".")
    sign = "−" if number < 0 else "+" if signed and number > 0 else ""
    return sign + digits + (" dB" if unit and metric == "psnr" else "")


def value(item: Value, digits: int = 4) -> str:
    """Write a parameter's value."""
    if not isinstance(item, float):
        return str(item)
    rounded = float(f"{item:.{digits}g}")
    return f"{rounded:g}"


def seconds(duration: float | None) -> str:
    if duration is None or math.isnan(duration):
        return MISSING
    if duration < 1:
        return f"{value(1000.0 * duration, 2 if duration < 0.01 else 3)} ms"
    return f"{value(float(duration), 3)} s"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def sort_key(item: Value) -> str:
    """Write a number so that JavaScript's `Number` reads it; anything else gives no key."""
    if isinstance(item, bool) or not isinstance(item, int | float) or math.isnan(item):
        return ""
    return f"{item:.7g}".replace("inf", "Infinity")
