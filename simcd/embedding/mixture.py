"""The steps of EM for a mixture whose centres each batch shifts. `align` drives them.

Cells are in the order of their batches, which begin at ``edges``. ``levels`` (groupings, batches)
say which batches share a condition, a sample, or both.
"""

import numpy as np

from simcd.compute.elementary import F, exp
from simcd.compute.jit import helper, kernel, vectorised
from simcd.compute.kmeans import nearest_centres

BALANCING_ROUNDS = 4
SOFTNESS = 1.5  # the memberships' variance, in units of the spread about a centre
BACKFITTING_ROUNDS = 3
ROUNDING = F(1e-3)  # A leverage is below 1, but in single precision it may not seem so.


@vectorised
def memberships(
    points: np.ndarray,
    centres: np.ndarray,
    edges: np.ndarray,
    levels: np.ndarray,
    mixing: float,
    least_noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """(cells, centres), and each factor's variance about the nearest centre."""
    (n, n_factors) = points.shape
    n_centres = len(centres)
    nearest, distances = nearest_centres(points, centres)
    noise = np.zeros(n_factors, F)
    least = np.empty(n, F)
    for i in range(n):
        least[i] = distances[nearest[i], i]
        for k in range(n_factors):
            noise[k] += (points[i, k] - centres[nearest[i], k]) ** 2 / F(n)
    total = squares = 0.0
    for k in range(n_factors):
        noise[k] = max(noise[k], least_noise[k]) + 1e-9
        total = total + noise[k]
        squares = squares + noise[k] ** 2
    sharpness = F(total / (SOFTNESS * squares))
    for c in range(n_centres):
        row = distances[c]
        for i in range(n):
            row[i] = exp(max(sharpness * (least[i] - row[i]), F(-30)))

    weights = np.zeros((len(edges) - 1, n_centres), F)  # the logs of each batch's prior
    seen = np.zeros(weights.shape, F)
    members = np.zeros((n, n_centres), F)
    for round_ in range(BALANCING_ROUNDS if mixing else 0, -1, -1):
        for batch in range(len(weights)):
            start = edges[batch]
            stop = edges[batch + 1]
            sums = least[start:stop]
            for i in range(len(sums)):
                sums[i] = 0
            for c in range(n_centres):
                run = distances[c, start:stop]
                weight = exp(weights[batch, c])
                for i in range(len(run)):
                    sums[i] += weight * run[i]
            for c in range(n_centres):
                run = distances[c, start:stop]
                weight = exp(weights[batch, c])
                count = F(0)
                for i in range(len(run)):
                    count += run[i] / sums[i]
                seen[batch, c] = weight * count
                for i in range(0 if round_ else len(run)):
                    members[start + i, c] = weight * run[i] / sums[i]
        if round_:
            _balance(weights, seen, levels, mixing)
    return members, noise


@helper
def _balance(weights: np.ndarray, seen: np.ndarray, levels: np.ndarray, mixing: float) -> None:
    """Move the log priors towards those of Harmony's penalty (Korsunsky et al. 2019).

    A full step would overshoot, and the more so the stronger the mixing.
    """
    (n_batches, n_centres) = seen.shape
    rate = mixing / (1 + mixing)
    for number in range(0, len(levels), max(len(levels) - 1, 1)):  # the coarsest and the finest
        level = levels[number]
        observed = np.zeros(seen.shape, F)
        by_level = np.zeros(n_batches, F)
        by_centre = np.zeros(n_centres, F)
        total = 0.0
        for batch in range(n_batches):
            for c in range(n_centres):
                observed[level[batch], c] += seen[batch, c]
                by_level[level[batch]] += seen[batch, c]
                by_centre[c] += seen[batch, c]
                total += seen[batch, c]
        for batch in range(n_batches):
            for c in range(n_centres):
                expected = by_level[level[batch]] * by_centre[c] / total + 1
                pull = np.log(expected / (observed[level[batch], c] + expected))
                weights[batch, c] = weights[batch, c] * (1 if number else rate) + rate * pull


@kernel
def remove_shifts(
    points: np.ndarray,
    members: np.ndarray,
    edges: np.ndarray,
    levels: np.ndarray,
    noise: np.ndarray,
    may_move: np.ndarray,
    by_type: bool,
    least_variance: float,
) -> np.ndarray:
    """Takes each batch's shrunken shifts from ``points``, and returns the centres.

    A cell's shift by type is the one that the other cells give, by the leave-one-out identity of
    ridge regression. With few cells of a batch at a centre, its own would pull it on to the centre.
    """
    n_batches = len(edges) - 1
    n_centres = members.shape[1]
    n_factors = points.shape[1]
    # Their rows run over batches, and within those over centres.
    sums = np.zeros((n_batches * n_centres, n_factors), F)
    sizes = np.zeros(n_batches * n_centres, F)
    for batch in range(n_batches):
        run = slice(edges[batch], edges[batch + 1])
        first = batch * n_centres
        np.dot(members[run].T, points[run], sums[first : first + n_centres])
        for i in range(run.start, run.stop):
            for c in range(n_centres):
                sizes[first + c] += members[i, c]

    shifts = np.zeros(sums.shape, F)
    centres = np.zeros((n_centres, n_factors), F)
    gains = np.zeros(sums.shape, F)  # what one cell's residual adds to a shift by type
    parts = np.zeros((2 * len(levels) * n_batches * n_centres, n_factors), F)
    for round_ in range(BACKFITTING_ROUNDS + 1):
        _fit_centres(sums, sizes, shifts, centres)
        is_last = round_ == BACKFITTING_ROUNDS
        for number in range(0 if is_last and not by_type else len(levels)):
            first = (2 * number + is_last) * len(sums)
            own = parts[first : first + len(sums)]
            _fit_shifts(
                sums,
                sizes,
                centres,
                shifts,
                own,
                gains,
                levels[number],
                is_last,
                noise,
                least_variance,
            )

    for batch in range(n_batches):
        if may_move[batch]:
            run = slice(edges[batch], edges[batch + 1])
            first = batch * n_centres
            moves = np.dot(members[run], shifts[first : first + n_centres])
            fitted = np.dot(members[run], centres)
            leverage = np.dot(members[run] ** 2, gains[first : first + n_centres])
            for i in range(len(moves)):
                for k in range(n_factors):
                    residual = points[run.start + i, k] - moves[i, k] - fitted[i, k]
                    unexplained = max(F(1) - leverage[i, k], ROUNDING)
                    points[run.start + i, k] = fitted[i, k] + residual / unexplained
    return centres


@helper
def _fit_centres(
    sums: np.ndarray, sizes: np.ndarray, shifts: np.ndarray, centres: np.ndarray
) -> None:
    for c in range(len(centres)):
        for k in range(centres.shape[1]):
            total = F(0)
            count = F(1e-20)
            for row in range(c, len(sums), len(centres)):
                total += sums[row, k] - sizes[row] * shifts[row, k]
                count += sizes[row]
            centres[c, k] = total / count


@helper
def _fit_shifts(
    sums: np.ndarray,
    sizes: np.ndarray,
    centres: np.ndarray,
    shifts: np.ndarray,
    own: np.ndarray,
    gains: np.ndarray,
    level: np.ndarray,
    by_type: bool,
    noise: np.ndarray,
    least_variance: float,
) -> None:
    """Refit one grouping's ``own`` part of the ``shifts``: one for each level, or also by centre.

    They are shrunk by their variance, which is estimated by moments.
    """
    n_centres, n_factors = centres.shape
    width = n_centres if by_type else 1
    totals = np.zeros((len(level) * width, n_factors), F)
    counts = np.zeros(len(level) * width, F)
    for batch in range(len(level)):
        for c in range(n_centres):
            row = batch * n_centres + c
            group = level[batch] * width + c * by_type
            counts[group] += sizes[row]
            for k in range(n_factors):
                shifts[row, k] -= own[row, k]
                totals[group, k] += sums[row, k] - sizes[row] * (centres[c, k] + shifts[row, k])
    gain = np.zeros(totals.shape, F)
    for k in range(n_factors):
        excess = 0.0
        weight = 1e-20
        for group in range(len(counts)):
            excess += (totals[group, k] ** 2 - noise[k] * counts[group]) / (counts[group] + F(1))
            weight += counts[group] ** 2 / (counts[group] + F(1))
        between = F(max(excess, 0.0) / weight + least_variance * noise[k])
        for group in range(len(counts)):
            gain[group, k] = between / (counts[group] * between + noise[k])
            totals[group, k] *= gain[group, k]
    for batch in range(len(level)):
        for c in range(n_centres):
            row = batch * n_centres + c
            group = level[batch] * width + c * by_type
            for k in range(n_factors):
                own[row, k] = totals[group, k]
                shifts[row, k] += own[row, k]
                gains[row, k] += by_type * (1 - gains[row, k] * sizes[row]) * gain[group, k]
