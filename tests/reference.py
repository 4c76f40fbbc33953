"""Slow, obvious versions of the definitions."""

import numpy as np
import pywt
from scipy import signal

from streamlrd.wavelet.reference import D_GRID
from streamlrd.wavelet.variogram import sampled_wavelet


def interior_details(x, wavelet, levels):
    """PyWavelets' coefficients whose support lies inside the data."""
    bank, details = pywt.Wavelet(wavelet), []
    approximation, inside = np.asarray(x, float), np.ones(len(x), bool)
    for _ in range(levels):
        count = len(approximation) // 2
        approximation, detail = (c[:count] for c in pywt.dwt(approximation, bank, mode="zero"))
        inside = np.array(
            [2 * k + 2 >= bank.dec_len and inside[2 * k + 2 - bank.dec_len] for k in range(count)],
            bool,
        )
        details.append(detail[inside])
        if count < 2:
            break
    return details + [np.empty(0)] * (levels - len(details))


def scalogram(details, level, memory):
    weights = np.exp(-(2**level) / memory * np.arange(len(details))[::-1])
    return weights @ details**2 / weights.sum()


def variogram(x, scale, moments, stride=1):
    taps = sampled_wavelet(scale, moments)
    return np.mean([(taps @ x[b : b + scale]) ** 2 for b in range(len(x) - scale, -1, -stride)])


def increment_ratio(x, m):
    sums = np.concatenate([[0.0], np.cumsum(x)])
    y = sums[2 * m :] - 2 * sums[m:-m] + sums[: -2 * m]
    terms = [abs(a + b) / (abs(a) + abs(b)) for a, b in zip(y, y[m:], strict=False) if a or b]
    return np.mean(terms), len(terms)


def gls(design, y, covariance):
    """The coefficients, their covariance and the residual form."""
    precision = np.linalg.inv(covariance)
    spread = np.linalg.inv(design.T @ precision @ design)
    coefficients = spread @ design.T @ precision @ y
    residuals = y - design @ coefficients
    return coefficients, spread, residuals @ precision @ residuals


def departure(design, y, shape, weights):
    """The z-score of one more column in a weighted regression."""
    coefficients, spread, _ = gls(np.column_stack([design, shape]), y, np.diag(1 / weights))
    return coefficients[-1] / np.sqrt(spread[-1, -1])


def running_d(logs, counts, table, first, last_start):
    """The default running estimate from log scalograms at levels 1, 2, ..., and a model's table."""
    levels, (r, width) = np.arange(1, len(logs) + 1), (1 / counts, table.shape[1] // 2)
    logs, variances = logs + r * (1 + r / 3), 2 / (counts - 1 + r / 3)
    pilot = (logs[first + 1] - logs[first - 1]) / np.log(16)
    row = np.array([np.interp(pilot, D_GRID, column) for column in table.T])
    y, doubts = logs - row[1 : 1 + len(logs)], row[1 + width :][: len(logs)]
    variances, second = variances * row[0], np.array([1, -2, 1])
    z_squared = (second @ y[:3]) ** 2 / (second**2 @ variances[:3] + (second @ doubts[:3]) ** 2)
    bent, fits = z_squared**2 / (z_squared**2 + 81), []
    for start in range(first, last_start + 1):
        used = levels >= start
        design = np.column_stack([np.ones(used.sum()), np.log(4) * levels[used]])
        (_, slope), spread, misfit = gls(design, y[used], np.diag(variances[used]))
        doubt = gls(design, doubts[used], np.diag(variances[used]))[0][1]
        fits.append((slope, spread[1, 1] + doubt**2, misfit + (4.5 - 3 * bent) * (start - first)))
    slopes, spreads, scores = np.transpose(fits)
    d = np.average(slopes, weights=np.exp(-scores / 2))
    variance = np.average(spreads + (slopes - d) ** 2, weights=np.exp(-scores / 2))
    return d, np.sqrt(variance * (0.8 + 0.45 * bent))


def tracker_evidence(excess, variance, count):
    """One contrast's log likelihood up to a constant, by quadrature."""
    x = np.linspace(-12, 12, 48_001) * variance**0.5
    density = np.exp(-count / 2 * (x - excess + np.exp(excess - x)) - x**2 / (2 * variance))
    return np.log(density.sum() * (x[1] - x[0]) / np.sqrt(2 * np.pi * variance))


def tracker_read_out(mean, covariance, model, gaps):
    """d's mean and variance, by a Kalman update for each family and Bayes' rule over them."""
    seen, found = slice(0, 6), []
    for k, weight in enumerate([1, gaps] @ model.family_weights):
        centre, spread = model.family_means[:, k], model.family_covariances[..., k]
        total, gap = covariance[seen, seen] + spread[seen, seen], mean[seen] - centre[seen]
        gain = np.linalg.solve(total, spread[seen, 6])
        evidence = -(gap @ np.linalg.solve(total, gap) + np.linalg.slogdet(total)[1]) / 2
        variance = spread[6, 6] - gain @ spread[seen, 6]
        found.append((weight * np.exp(evidence), centre[6] + gain @ gap, variance))
    weights, means, variances = np.transpose(found)
    d = np.average(means, weights=weights)
    return d, np.average(variances + (means - d) ** 2, weights=weights)


def slow_dfa(values, sizes):
    profile, logs = np.cumsum(values), []
    for size in sizes:
        boxes = profile[: len(profile) // size * size].reshape(-1, size)
        logs.append(np.log(np.sqrt(np.mean(signal.detrend(boxes) ** 2))))
    return np.polyfit(np.log(sizes), logs, 1)[0]
