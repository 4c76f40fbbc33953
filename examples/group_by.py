"""d for each host: with pandas, with polars, and incrementally with a Fleet."""

import numpy as np
import pandas as pd
import polars as pl

from streamlrd import Fleet, estimate, simulate

truth = {"db": 0.4, "web": 0.2, "queue": 0.0}
columns = {
    "host": list(truth) * 5000,
    "load": np.column_stack(
        [simulate(5000, d, seed=k) for k, d in enumerate(truth.values())]
    ).ravel(),
}

print(
    "pandas:",
    pd.DataFrame(columns).groupby("host")["load"].agg(lambda load: estimate(load).d),
    sep="\n",
)

frame = pl.DataFrame(columns)
d = pl.col("load").map_batches(lambda load: estimate(load).d, pl.Float64, returns_scalar=True)
print("polars:", frame.group_by("host", maintain_order=True).agg(d.alias("d")), sep="\n")

fleet = Fleet()
for batch in frame.iter_slices(1000):
    fleet.update_many(batch["host"], batch["load"])
print("fleet:", fleet.table().select("key", "n", "d", "low", "high"), sep="\n")
