"""Profiles that rise and fall once in each experiment, with Gamma values.

Mixtures are in the order of their times, and `starts` says where each experiment begins. Entry i
of `odds` is the log prior factor of a profile that peaks at i.
"""

import math

import numpy as np

from gibbsframe.kernels import sites
from gibbsframe.kernels.compilation import TINY, inline_kernel, kernel, scalar_kernel
from gibbsframe.kernels.entries import unexplained
from gibbsframe.kernels.sites import Site
from gibbsframe.kernels.sums import sum_of_logs
from gibbsframe.kernels.variates import exponential, opened, shuffle, uniform

# In sds of the likelihood: how near zero the prior decides, and the room needed to help others.
_NEAR_ZERO, _ROOMY = 2.5, 1.5
# The log likelihood at stake in a profile, beyond which no other arrangement of it is tried.
_FAINT = 20.0


@kernel
def log_arrangement(
    x: np.ndarray, order: np.ndarray, starts: np.ndarray, odds: np.ndarray
) -> float:
    """The sum of the peaks' odds, or -inf if a profile has two. Here `x` is in any `order`."""
    total = 0.0
    for m in range(x.shape[0]):
        for e in range(starts.size - 1):
            peak, is_falling = starts[e], False
            for i in range(starts[e] + 1, starts[e + 1]):
                before, here = x[m, order[i - 1]], x[m, order[i]]
                if here > before:
                    if is_falling:
                        return -math.inf
                    peak = i
                is_falling |= here < before
            total += odds[peak]
    return total


@kernel
def present_sums(x: np.ndarray) -> np.ndarray:
    """For each row: the count, Σ log x and Σ x of the entries that are not exactly absent."""
    sums = np.empty((x.shape[0], 3))
    for m in range(x.shape[0]):
        absent, total = 0, 0.0
        for i in range(x.shape[1]):
            absent, total = absent + (x[m, i] <= TINY), total + x[m, i]
        sums[m, 0], sums[m, 2] = x.shape[1] - absent, total
        sums[m, 1] = sum_of_logs(x[m]) - absent * math.log(TINY)
    return sums


@kernel
def draw_profiles(
    words: np.ndarray,
    x: np.ndarray,
    gram: np.ndarray,
    projection: np.ndarray,
    weights: np.ndarray,
    exponents: np.ndarray,
    free: np.ndarray,
    starts: np.ndarray,
    odds: np.ndarray,
    passes: int,
) -> None:
    """In place. Each mixture in turn, then stretches of each profile, then its arrangement."""
    rng, size = opened(words), x.shape[0]
    site, stretch = sites.new_site(size), sites.new_site(1)
    stretch.directions[0, 0] = 1.0
    for _ in range(passes):
        for e in range(starts.size - 1):
            own = (starts[e], starts[e + 1])
            _draw_mixtures(rng, site, x, gram, projection, weights, exponents, free, own, odds)
        for m in range(size):
            shifts = weights * unexplained(x, gram, projection, m) - exponents[m, 1]
            precisions = weights * gram[m, m]
            for e in range(starts.size - 1):
                at = slice(starts[e], starts[e + 1])
                profile = (x[m, at], shifts[at], precisions[at], free[m, at])
                _scale_stretches(rng, stretch, profile, exponents[m, 0])
                _rearrange(rng, profile)


@kernel
def _draw_mixtures(
    rng: np.ndarray,
    site: Site,
    x: np.ndarray,
    gram: np.ndarray,
    projection: np.ndarray,
    weights: np.ndarray,
    exponents: np.ndarray,
    free: np.ndarray,
    experiment: tuple[int, int],
    odds: np.ndarray,
) -> None:
    """The neighbours put each amount in a box. Beside the peak it is open, so peaks can move."""
    size, (first, stop) = x.shape[0], experiment
    peaks, others = np.empty(size, np.int64), np.empty(size, np.int64)
    is_roomy, priors = np.empty(size, np.bool_), np.empty((3, size))
    for m in range(size):
        peaks[m] = first + np.argmax(x[m, first:stop])
    for i in range(first, stop):
        sites.visit(site, x, gram, projection, weights[i], i)
        for m in range(size):
            before = x[m, i - 1] if i > first else 0.0
            after = x[m, i + 1] if i + 1 < stop else 0.0
            is_open = abs(i - peaks[m]) <= 1
            others[m] = peaks[m] if not is_open else i - 1 if before >= after else i + 1
            site.order[m], site.slope[m] = m, site.slope[m] - exponents[m, 1]
            site.low[m], site.high[m] = min(before, after), max(before, after)
            priors[0, m], priors[1, m], priors[2, m] = exponents[m, 0], site.high[m], 0.0
            if is_open:
                site.high[m] = math.inf
                priors[2, m] = odds[i] - odds[min(max(others[m], first), stop - 1)]
            room = min(site.high[m] - site.low[m], site.low[m])
            is_roomy[m] = room * room * site.precision[m, m] > _ROOMY**2
        count = sites.put_first(site, free[:, i], size)
        sites.find_directions(rng, site, count, sites.put_first(site, is_roomy, count), False)
        for n in range(count):
            _move(rng, site, n, priors)
        for m in range(size):
            x[m, i], peaks[m] = site.x[m], i if site.x[m] > priors[1, m] else others[m]


@scalar_kernel
def _move(rng: np.ndarray, site: Site, n: int, priors: np.ndarray) -> None:
    """Two proposals along a direction: from the Gaussian, and near zero from the power law.

    `priors` has each source's shape, the height above which it is the peak, and the odds of that.
    """
    own, curvature = site.order[n], site.curvatures[n]
    back, ahead = sites.room_along(site, n)
    step = sites.draw_step(rng, sites.slope_along(site, n), curvature, back, ahead)
    if exponential(rng) > -_prior_gain(site, n, step, priors, -1):
        sites.take_step(site, n, step)
    low, shape = site.low[own], priors[0, own]
    top = min(site.high[own], _NEAR_ZERO / math.sqrt(curvature))
    if 2.0 * low < top < math.inf and site.x[own] <= top:
        least = (low / top) ** shape
        new = max(top * (least + (1.0 - least) * uniform(rng)) ** (1.0 / shape), low, 2.0 * TINY)
        step = new - site.x[own]
        back, ahead = sites.room_along(site, n)
        gain = step * (sites.slope_along(site, n) - 0.5 * curvature * step)
        gain += _prior_gain(site, n, step, priors, own)
        if -back <= step <= ahead and exponential(rng) > -gain:
            sites.take_step(site, n, step)
            site.x[own] = min(new, site.high[own])  # which the step would round away near zero


@inline_kernel
def _prior_gain(site: Site, n: int, step: float, priors: np.ndarray, proposed: int) -> float:
    """Without the power of the source whose prior has `proposed` the step."""
    gain = 0.0
    for m in range(site.x.size):
        if site.directions[n, m] != 0.0:
            old, new = site.x[m], sites.moved(site, n, step, m)
            gain += priors[2, m] * (int(new > priors[1, m]) - int(old > priors[1, m]))
            if m != proposed:
                gain += (priors[0, m] - 1.0) * math.log(new / old)
    return gain


@kernel
def _scale_stretches(rng: np.ndarray, site: Site, profile: tuple, shape: float) -> None:
    """Multiplies both tails from many places on, and stretches of one random length.

    Values in order hem each other in, so that one by one they would creep.
    """
    x, free = profile[0], np.flatnonzero(profile[3])
    if not free.size:
        return
    peak, priors, length = np.argmax(x), np.zeros((3, 1)), 1.0 + uniform(rng)
    first, stop = free[0], free[-1] + 1
    while length < 1.5 * (stop - first):
        reach = min(int(length) + 1, stop - first)
        _scale(rng, site, profile, shape, priors, peak, first, first + reach)
        _scale(rng, site, profile, shape, priors, peak, stop - reach, stop)
        length *= 1.4
    reach = int(2.0 * (0.25 * x.size + 1.0) ** uniform(rng))
    for begin in range(first + int(reach * uniform(rng)), stop - reach, reach):
        _scale(rng, site, profile, shape, priors, peak, begin, begin + reach)


@scalar_kernel
def _scale(
    rng: np.ndarray,
    site: Site,
    profile: tuple,
    shape: float,
    priors: np.ndarray,
    peak: int,
    first: int,
    stop: int,
) -> None:
    """The stretch's highest value is a site of one source, whose shape is that of all of them."""
    x, shifts, precisions, free = profile
    height = x[min(max(peak, first), stop - 1)]
    shift = precision = 0.0
    for i in range(first, stop):
        if not free[i]:
            return
        share = x[i] / height
        shift, precision = shift + shifts[i] * share, precision + precisions[i] * share * share
    before = x[first - 1] / x[first] if first > 0 else 0.0
    after = x[stop] / x[stop - 1] if stop < x.size else 0.0
    low = max(before if peak >= first else 0.0, after if peak < stop else 0.0)
    site.low[0] = height * min(max(low, 2.0 * TINY / min(x[first], x[stop - 1])), 1.0)
    site.high[0] = x[first - 1] if peak < first else x[stop] if peak >= stop else math.inf
    site.x[0], site.slope[0] = height, shift - precision * height
    site.curvatures[0], site.pulls[0, 0], priors[0, 0] = (
        precision,
        precision,
        shape * (stop - first),
    )
    _move(rng, site, 0, priors)
    if site.x[0] != height:
        for i in range(first, stop):
            x[i] = max(x[i] / height * site.x[0], TINY)
        # Rounding must not undo the order.
        if 0 < first <= peak:
            x[first - 1] = min(x[first - 1], x[first])
        if peak < stop < x.size:
            x[stop] = min(x[stop], x[stop - 1])


@kernel
def _rearrange(rng: np.ndarray, profile: tuple) -> None:
    """Proposes the same values as the prior would arrange them, which frees an absent source."""
    x, shifts, precisions, free = profile
    if not free.all() or np.sum(x * x) * precisions.mean() > 2.0 * _FAINT:
        return
    new, gain = arranged(rng, x), 0.0
    for i in range(x.size):
        gain += (new[i] - x[i]) * (shifts[i] - 0.5 * precisions[i] * (new[i] + x[i]))
    if exponential(rng) > -gain:
        for i in range(x.size):
            x[i] = new[i]


@kernel
def arranged(rng: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With the peak anywhere, and any of the other values before it."""
    count, rising = values.size, np.sort(values)
    is_before = np.arange(count - 1) < int(count * uniform(rng))
    shuffle(rng, is_before, range(count - 2, 0, -1))
    result, first, last = np.empty(count), 0, count - 1
    for rank in range(count):
        if rank == count - 1 or is_before[rank]:
            result[first], first = rising[rank], first + 1
        else:
            result[last], last = rising[rank], last - 1
    return result
