"""Refuse a run that would never end, before it starts."""

import os

_VARIABLE = "SKDIFFUSION_MAX_STEPS"
_DEFAULT = 1_000_000


def check_amount(amount: float, what: str) -> None:
    """Raise if `amount`, a number of steps or of filter taps, is above the limit."""
    setting = os.environ.get(_VARIABLE)
    try:
        limit = float(setting) if setting else _DEFAULT
    except ValueError:
        raise ValueError(f"{_VARIABLE}={setting!r} is not a number.") from None
    if amount > limit:
        raise ValueError(
            f"{what} needs {amount:,.0f} steps, above the limit of {limit:,.0f}. "
            f"Lower it, or raise the limit with the environment variable {_VARIABLE}."
        )
