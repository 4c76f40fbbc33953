"""A historical series: one answer, the reports it would have given live, and its path."""

import numpy as np

from streamlrd import Monitor, estimate, simulate, track

prices = 100 * np.exp(simulate(12_000, 1.0, seed=2) / 100)
print(estimate(np.log(prices)).summary(), end="\n\n")

returns = np.diff(np.log(prices))
for report in Monitor(every=2000).update_many(returns):
    print(report.n, {name: round(found.d, 3) for name, found in report.estimates().items()})

path = track(returns, memory=4000, kernel="triangular")
print(f"\nd(u) of the returns stays between {np.nanmin(path.d):.2f} and {np.nanmax(path.d):.2f}")
