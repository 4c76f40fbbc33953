"""The time-varying example of Roueff and von Sachs (2009, section 5.1), as a figure.

    python -m replay.papers.roueff_von_sachs

ARFIMA(1,d,0) with an AR coefficient of 0.8, d(u) = (1 - cos(pi u / 2)) / 3 and 4096 values.
"""

import numpy as np
from matplotlib.figure import Figure

from replay import harness
from streamlrd import simulate, track

LENGTH, BANDWIDTH = 4096, 1024
U = np.arange(1, LENGTH + 1) / LENGTH
TRUTH = (1 - np.cos(np.pi * U / 2)) / 3
KERNELS = ("triangular", "recursive")
ESTIMATORS = {
    "levels 1 to 3": ({"first_level": 1, "weights": "plain"}, "#56b4e9"),
    "levels 2 to 4": ({"first_level": 2, "weights": "plain"}, "#009e73"),
    "levels 3 to 5": ({"first_level": 3, "weights": "plain"}, "#e69f00"),
    "default": ({}, "#c1272d"),
}
STEP = 16


def trial(rng, kernel):
    series = simulate(LENGTH, TRUTH, ar=0.8, seed=rng)
    return [
        track(series, BANDWIDTH, kernel=kernel, **options).d[::STEP]
        for options, _ in ESTIMATORS.values()
    ]


def main(arguments):
    results = harness.run_cells(trial, [(kernel,) for kernel in KERNELS], arguments, "Paths")
    figure, u = Figure(figsize=(10, 6), layout="constrained"), U[::STEP]
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    inside = (u > 1 / 8) & (u < 7 / 8)  # Half a bandwidth from each end.
    rows = [[name] for name in ESTIMATORS]
    for (one, mean), kernel in zip(grid.T, KERNELS, strict=True):
        for row, paths, (name, (_, colour)) in zip(
            rows, results[kernel,].transpose(1, 0, 2), ESTIMATORS.items(), strict=True
        ):
            one.plot(u[inside], paths[0, inside], color=colour, linewidth=1, label=name)
            mean.plot(u[inside], paths[:, inside].mean(axis=0), color=colour)
            errors = (paths - TRUTH[::STEP])[:, inside]
            row += [f"{errors.mean():.2f}", f"{harness.rmse(errors):.2f}"]
        for axes, title in ((one, "one series"), (mean, f"mean of {arguments.replications}")):
            axes.plot(U, TRUTH, color="black", linewidth=1, label="true d")
            axes.set(title=f"{kernel} kernel, {title}", xlabel="u", ylabel="d(u)")
            axes.label_outer()
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    path = harness.ROOT / "docs" / "moving-d.png" if arguments.write else "moving-d.png"
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")
    harness.publish(
        arguments,
        "moving-d",
        ["Estimator", "Triangular: bias", "RMSE", "Recursive: bias", "RMSE"],
        rows,
    )


if __name__ == "__main__":
    main(harness.parse_arguments(__doc__, 300))
