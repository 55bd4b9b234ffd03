"""Find hot, dead and salt-and-pepper pixels, and replace them by the median of their neighbours.

A pixel is an outlier in either of two ways. A spike stands out from its neighbours by far more than
they and the noise explain. A stuck pixel has the image's very highest or lowest value, in an image
where that value is mostly found in spikes. Neither holds for the peak of a point source, whose
nearest neighbours share in its light.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from skdiffusion._gate import Array
from skdiffusion._restoration.windows import RADIUS, WindowLayout, Windows

#: A pixel is judged by one window, and replaced from one in which all were judged.
REACH = 2 * RADIUS
# The thresholds were chosen on train400, and on Gaussian point sources.
#: How many of the 2, 8 or 26 touching pixels may be outliers too. In a volume, a camera's hot pixel
#: is in every slice.
_COMPANIONS = {2: (0,), 8: (1, 2), 26: (2, 3)}
#: A source is wider than a pixel if its nearest neighbours have this share of its height. A
#: Gaussian of 1.3 pixels at half its maximum gives them 0.19.
_SHOULDER = 0.15
#: A source or a line stands this many times clear of the spread around it.
_CLEAR = 5.0
#: A line's next two pixels are within this share of a pixel's height.
_LEVEL = 0.25
#: An end of the range is stuck if at least so many pixels, and this share of the lone ones that
#: have it, stand out from the median around them by this share of the range.
_FEWEST_STUCK, _STUCK_SHARE, _STUCK_HEIGHT = 4, 0.4, 0.1
#: Their density is taken from those whose window has at most this share of that value.
_SCATTERED = 1 / 3
#: A window is taken for a saturated area if scattered pixels would fill it so at most this often.
_CHANCE = 1e-5
#: Of two values with Gaussian noise of deviation 1.
_MEDIAN_DIFFERENCE = 0.9539
_CHUNK = 2**15


class Stuck(NamedTuple):
    value: float
    #: +1 for the highest value, and -1 for the lowest.
    sign: int
    #: With more than so many of this value in its window, a pixel lies in a saturated area.
    most_in_window: int


@dataclass(frozen=True)
class Evidence:
    """What is known of one channel as a whole."""

    #: The smallest difference that may be more than noise.
    noise: float
    stuck: tuple[Stuck, ...] = ()


def gather_evidence(patches: Array, noise: float | None) -> Evidence:
    """From patches of one channel, shaped (patches, *spatial), and the noise level if known."""
    levels = np.unique(patches[patches == patches])
    if len(levels) < 2:
        return Evidence(noise or 0.0)
    if noise is None:
        noise = _robust_noise(np.where(np.isin(patches, levels[[0, -1]]), np.nan, patches))
    # Counts of a few photons are no outliers, though their deviation is less than one count.
    step = float(np.diff(levels).min()) if len(levels) > 2 else 0.0
    windows, stuck = Windows(patches), []
    for value, sign in ((float(levels[-1]), 1), (float(levels[0]), -1)):
        values = windows.around(np.flatnonzero(patches == value)[:_CHUNK])
        is_same = values == value
        scattered = values[is_same.mean(axis=1) <= _SCATTERED]
        touching = scattered[:, windows.layout.touching]
        heights = sign * (value - _median(touching[(touching != value).all(axis=1)]))
        least = max(_STUCK_HEIGHT * np.ptp(levels), 4 * max(noise, step))
        n_spikes = np.count_nonzero(heights > least)
        if n_spikes >= max(_FEWEST_STUCK, _STUCK_SHARE * len(heights)):
            share = len(scattered) / len(values) * np.mean(patches == value)
            most = stats.binom.isf(_CHANCE, values.shape[1], max(share, 0.01))
            stuck.append(Stuck(value, sign, int(most) + patches.ndim - 1))
    return Evidence(max(noise, step), tuple(stuck))


def replace_outliers(
    stack: Array, evidence: Evidence, threshold: float, signs: tuple[int, ...]
) -> None:
    """Repair one channel's float stack, shaped (samples, *spatial), in place."""
    windows, stuck = Windows(stack), [each for each in evidence.stuck if each.sign in signs]
    suspects = windows.differs_from_nearest(threshold * evidence.noise)
    for each in stuck:
        suspects |= stack == each.value
    outliers = []
    for pixels in _chunks(np.flatnonzero(suspects)):
        centres, values = stack.flat[pixels], windows.around(pixels)
        for sign in signs:
            verdicts = _are_outliers(centres, values, sign, windows.layout, evidence, threshold)
            outliers.append(pixels[verdicts])
    found = np.concatenate(outliers)
    windows.blank(found)
    for pixels in _chunks(found):
        values = windows.around(pixels)
        median = _median(values[:, windows.layout.touching])
        median = np.where(median == median, median, _median(values))
        stack.flat[pixels] = np.where(median == median, median, stack.flat[pixels])


def _robust_noise(patches: Array) -> float:
    """From the median difference between neighbours, which outliers hardly move."""
    differences = [np.abs(np.diff(patches, axis=axis)).ravel() for axis in range(1, patches.ndim)]
    known = np.concatenate(differences)
    known = known[known == known]
    return float(np.median(known)) / _MEDIAN_DIFFERENCE if known.size else 0.0


def _are_outliers(
    centres: Array,
    values: Array,
    sign: int,
    window: WindowLayout,
    evidence: Evidence,
    threshold: float,
) -> Array:
    """Judge pixels, each with a row of the values around it, on being too bright or too dark."""
    found = _are_spikes(
        sign * centres, sign * values[:, window.touching], evidence.noise, threshold
    )
    is_stuck = np.zeros_like(found)
    for each in (each for each in evidence.stuck if each.sign == sign):
        is_same = values == each.value
        is_scattered = is_same.sum(axis=1) <= each.most_in_window
        is_scattered |= is_same[:, window.touching].sum(axis=1) < len(window.nearest)
        is_stuck |= (centres == each.value) & is_scattered
    some = np.flatnonzero(found | is_stuck)
    sound = np.where(np.isin(values[some], [e.value for e in evidence.stuck]), np.nan, values[some])
    found[some] = ~_are_wide(sign * centres[some], sign * sound, is_stuck[some], window, evidence)
    return found


def _are_spikes(centres: Array, touching: Array, noise: float, threshold: float) -> Array:
    """Each companion that a spike is allowed makes it pass the rest by one more threshold."""
    ranked, rows = np.sort(touching, axis=1), np.arange(len(centres))
    n_known, found = (ranked == ranked).sum(axis=1), np.zeros(len(centres), bool)
    for factor, companions in enumerate(_COMPANIONS[touching.shape[1]], 1):
        low, high = ranked[:, companions], ranked[rows, n_known - 1 - companions]
        margin = factor * threshold * np.maximum(noise, (high - low) / 2)
        found |= (centres - high > margin) & (n_known > max(2 * companions, 1))
    return found


def _are_wide(
    centres: Array, values: Array, is_stuck: Array, window: WindowLayout, evidence: Evidence
) -> Array:
    """Whether each peak is a point source or part of a line, and not a pixel by itself."""
    surroundings = values[:, ~window.touching]
    background = _median(surroundings)
    spread = _median(np.abs(surroundings - background[:, None]))
    heights, rises = centres - background, np.nan_to_num(values - background[:, None])
    # Halfway between two pixels, a source lights only one of them, so pairs are averaged. A stuck
    # value has to show more.
    pairs = rises[:, window.nearest]
    pairs = np.where(is_stuck[:, None], pairs.min(axis=2), pairs.mean(axis=2))
    shoulders = np.sort(pairs, axis=1)[:, -min(2, len(window.nearest))]
    least = np.maximum(_CLEAR * spread, 2 * evidence.noise)
    is_source = shoulders > np.maximum(_SHOULDER * heights, least)
    if len(window.nearest) > 1:
        # Other outliers can pose as shoulders, but leave the remaining neighbours dark.
        is_source &= np.sort(rises[:, window.touching], axis=1)[:, -3] > _SHOULDER / 3 * heights
    # They also line up by chance, but seldom with the same height.
    is_level = np.abs(rises - heights[:, None]) < _LEVEL * heights[:, None]
    is_line = is_level[:, window.rays].all(axis=2).any(axis=1) & (heights > least) & ~is_stuck
    return is_source | is_line


def _chunks(pixels: Array) -> list[Array]:
    return np.array_split(pixels, len(pixels) // _CHUNK + 1)


def _median(rows: Array) -> Array:
    """The median of each row without its NaN, far sooner than NumPy's and with no warning."""
    ranked, indices = np.sort(rows, axis=1), np.arange(len(rows))
    n_known = (ranked == ranked).sum(axis=1)
    return (ranked[indices, (n_known - 1) // 2] + ranked[indices, n_known // 2]) / 2
