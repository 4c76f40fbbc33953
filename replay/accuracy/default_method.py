"""The default method against the published estimators, its peers, and processes it has no model of.

    python -m replay.accuracy.default_method

The parts `peers` and `held_out` need the packages in replay/requirements.txt.
"""

from itertools import product

import numpy as np

from replay import harness
from replay.harness import BENCHMARKS, POSITIVE_D, outcome, percent, pooled, publish, rmse
from replay.papers.published import BIBI_RMSE
from streamlrd import estimate, simulate

SIZES = (1000, 5000)


def with_volatility(n, d, rng):
    """ARFIMA whose innovations have persistent stochastic volatility."""

    def innovations(generator, size):
        log_variance = simulate(size, ar=0.95, seed=generator) * 0.25
        return np.exp(log_variance / 2) * generator.standard_normal(size)

    return simulate(n, d, innovations=innovations, seed=rng)


def sum_of_two(n, d, rng):
    return simulate(n, d, seed=rng) + simulate(n, ar=0.6, seed=rng)


def random_arma(n, d, rng):
    def coefficients():
        """From partial autocorrelations, so that the polynomial is stable."""
        found = np.empty(0)
        for partial in rng.uniform(-0.7, 0.7, rng.integers(4)):
            found = np.append(found - partial * found[::-1], partial)
        return found

    return simulate(n, d, ar=coefficients(), ma=-coefficients(), seed=rng)


def daily_profile(n, d, rng):
    period = rng.integers(20, 60)
    return simulate(n, d, seed=rng) + 3.0 * (np.arange(n) % period < period / 3)


def simulated(**options):
    return lambda n, d, rng: simulate(n, d, seed=rng, **options)


STRESSES = {
    "ARFIMA, for comparison": simulated(),
    "linear trend": simulated(trend=10),
    "sine of unknown period": lambda n, d, rng: simulate(
        n, d, period=np.exp(rng.uniform(np.log(3), np.log(n / 8))), amplitude=2, seed=rng
    ),
    "square wave of unknown period": daily_profile,
    "Student-t(1.5) innovations": simulated(innovations="t:1.5"),
    "plus white noise, σ = 1": simulated(noise=1.0),
    "plus white noise, σ = 2": simulated(noise=2.0),
    "AR(1), 0.8": simulated(ar=0.8),
    "ARMA(3,2)": simulated(ar=[0.4, -0.3, 0.2], ma=[0.5, 0.3]),
    "AR at lag 12": simulated(ar=[0.0] * 11 + [0.4]),
    "random ARMA, orders up to 3": random_arma,
    "unmodelled: mean of 5 values": simulated(ma=[1.0] * 4, noise=0.5),
    "unmodelled: plus AR(1)": sum_of_two,
    "unmodelled: stochastic volatility": with_volatility,
    "unmodelled: Poisson counts": lambda n, d, rng: rng.poisson(
        np.exp(2 + 0.3 * simulate(n, d, seed=rng))
    ),
    "MA at lag 12, −0.5": simulated(ma=[0.0] * 11 + [-0.5]),
    "untuned: signs only": lambda n, d, rng: np.sign(simulate(n, d, seed=rng)),
    "untuned: every third value of X4": lambda n, d, rng: simulate(
        3 * n, d, process="X4", seed=rng
    )[::3],
    "untuned: fGn through ARMA(2,2)": simulated(process="fgn", ar=[0.5, -0.4], ma=[-0.3, 0.4]),
    "untuned: variance rising ninefold": lambda n, d, rng: (
        simulate(n, d, seed=rng) * np.linspace(1, 3, n)
    ),
}


def benchmark_trial(rng, n, process, d):
    return outcome(estimate(simulate(n, d, process=process, seed=rng)), d)


def published(arguments):
    groups = list(product(SIZES, BENCHMARKS))
    cells = [(*group, d) for group in groups for d in POSITIVE_D]
    results = harness.run_cells(benchmark_trial, cells, arguments, "Benchmarks")
    rows, ratios = [], []
    for n, process in groups:
        errors, covered, _, warned = pooled(results, n, process).T
        column = BENCHMARKS.index(process)
        best = min(figures[column] for (_, size), figures in BIBI_RMSE.items() if size == n)
        ratios.append(rmse(errors) / best)
        figures = [f"{rmse(errors):.3f}", f"{best:.3f}", f"{ratios[-1]:.2f}"]
        rows.append([n, process, *figures, percent(covered), percent(warned)])
    header = ["N", "Process", "RMSE", "Best published", "Ratio", "Covers", "Unreliable"]
    note = f"RMSE over the best published one: {harness.ratio_summary(ratios)}."
    publish(arguments, "auto-published", header, rows, note)


def peer_trial(rng, n, process, d):
    import antropy
    import pyelw
    import whittlehurst

    series = simulate(n, d, process=process, seed=rng)
    return [
        estimate(series).d - d,
        pyelw.TwoStepELW(trend_order=1).fit(series).d_hat_ - d,
        antropy.detrended_fluctuation(series) - 0.5 - d,
        whittlehurst.whittle(series) - 0.5 - d,
    ]


def peers(arguments):
    groups = list(product(SIZES, BENCHMARKS))
    cells = [(*group, d) for group in groups for d in POSITIVE_D]
    results = harness.run_cells(peer_trial, cells, arguments, "Peers")
    errors = np.array([[rmse(column) for column in pooled(results, *group).T] for group in groups])
    rows = [[*group, *(f"{e:.3f}" for e in row)] for group, row in zip(groups, errors, strict=True)]
    ratios = (f"{harness.geometric_mean(errors[:, 0] / column):.2f}" for column in errors.T)
    rows.append(["", "`auto` over each, geometric average", *ratios])
    header = ["N", "Process", "`auto`", "pyelw `TwoStepELW`", "antropy DFA", "whittlehurst"]
    publish(arguments, "auto-peers", header, rows)


def held_out_trial(rng, name, n, d):
    import pyelw

    series = np.asarray(STRESSES[name](n, d, rng), float)
    return estimate(series).d - d, pyelw.TwoStepELW(trend_order=1).fit(series).d_hat_ - d


def held_out(arguments):
    names = [name for name in STRESSES if name.startswith(("unmodelled", "untuned"))]
    results = harness.run_cells(
        held_out_trial, list(product(names, SIZES, POSITIVE_D)), arguments, "Held out"
    )
    errors = np.array(
        [[[rmse(e) for e in pooled(results, name, n).T] for n in SIZES] for name in names]
    )
    rows = [
        [name, *(f"{a:.3f} ({b:.3f})" for a, b in row)]
        for name, row in zip(names, errors, strict=True)
    ]
    ratios = (errors[..., 0] / errors[..., 1]).ravel()
    note = f"RMSE over `TwoStepELW`'s: {harness.ratio_summary(ratios)}."
    publish(arguments, "auto-held-out", ["Process", *(f"N = {n}" for n in SIZES)], rows, note)


def stress_trial(rng, name, n, d):
    return outcome(estimate(STRESSES[name](n, d, rng)), d)


def stresses(arguments):
    cells = list(product(STRESSES, SIZES, POSITIVE_D))
    results = harness.run_cells(stress_trial, cells, arguments, "Other processes")
    rows = []
    for name in STRESSES:
        rows.append([name])
        for n in SIZES:
            errors, covered, _, warned = pooled(results, name, n).T
            rows[-1] += [f"{rmse(errors):.3f}", percent(covered), percent(covered + warned > 0)]
    header = ["Process"]
    header += [name for n in SIZES for name in (f"RMSE, N = {n}", "Covers", "or is marked")]
    publish(arguments, "auto-stresses", header, rows)


def range_trial(rng, process, d):
    series = simulate(5000, d, process=process, seed=rng)
    return [outcome(estimate(series, method), d) for method in ("auto", "wavelet", "ir")]


def whole_range(arguments):
    cells = list(product(("X1", "X2"), (-0.4, 0.45, 0.6, 0.8, 1.0, 1.2, 1.4)))
    results = harness.run_cells(range_trial, cells, arguments, "Range of d", 300)
    rows = [
        [
            *cell,
            *(
                f"{rmse(errors):.3f}, {covered.mean():.0%}"
                for errors, covered, *_ in found.transpose(1, 2, 0)
            ),
        ]
        for cell, found in results.items()
    ]
    publish(arguments, "range-of-d", ["Process", "d", "`auto`", "`wavelet`", "`ir`"], rows)


if __name__ == "__main__":
    harness.run_parts(__doc__, [published, peers, held_out, stresses, whole_range], 200)
