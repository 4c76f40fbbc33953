"""Breaks the code in one way at a time, in a copy, and fails if the tests do not notice.

python -m tests.mutations
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parent.parent
# The file, the text, what it becomes, and the tests that should then fail.
MUTATIONS = [
    (
        "regression/summaries.py",
        "min(low, d)) / (2 * Z95)",
        "min(low, d)) / (4 * Z95)",
        "stderr_is_true",
    ),
    (
        "tracking/drift.py",
        "math.exp(log_blocks)",
        "math.exp(2 * log_blocks)",
        "where_the_statistic_passes",
    ),
    ("spectral/exact.py", "random.default_rng(0).permutation(", "arange(", "hopeless"),
    ("fluctuation/dfa.py", "_LEAST_LEFT = 1e-8", "_LEAST_LEFT = 1e-14", "running_sums_give"),
    ("tracking/lines.py", "_MARGIN = 5.5", "_MARGIN = 1.5", "check_sees"),
    ("tracking/slope.py", "1 + inverse / 3)", "2 + inverse / 3)", "fading_mean_of_local"),
    ("tracking/slope.py", "variance + plan.error", "variance / 9", "slope_covers"),
    ("tracking/tracker.py", "if own.stderr and new.stderr else", "if False else", "nothing_leaps"),
    ("tracking/tuning.py", '"slowest AR": (0.02', '"slowest AR": (1e-30', "spectrum_bends"),
    ("monitoring/ordering.py", "is_new = times > np", "is_new = times >= np", "releases_every_row"),
    ("io/reading/long_tables.py", "_MENDED * self._stalled", "-1", "key_that_splits_it"),
    (
        "analysis/block_means.py",
        "((covariances(blocks.numbers) @ a @ a)[:, None] + short).ravel()",
        "1 / len(y)",
        "narrowest",
    ),
    ("analysis/means.py", '("seasonal", "exog"),', '("seasonal", "outliers"),', "part_of_a_mean"),
    ("analysis/block_means.py", "self.sums[:, 1::2]", "self.sums[:, ::2]", "plain_means"),
    (
        "forecasting/cascade.py",
        "return quantiles.T *",
        "return 0.85 * quantiles.T *",
        "bands_cover_under",
    ),
    (
        "forecasting/cascade.py",
        "+ np.outer(entry, one_step)",
        "+ np.outer(entry, entry)",
        "stepping_over",
    ),
    ("forecasting/forecaster.py", "months * ahead", "months * (ahead - 1)", "index_is_continued"),
    ("regression/errors.py", "rfft(values) * inverse", "rfft(values)", "conditional_mean"),
    ("regression/events.py", "@ old) - penalties", "@ old) - 2 * penalties", "coordinate_descent"),
    (
        "regression/events.py",
        "usual / (1 + found * found / _HALVED_AT)",
        "usual * 9",
        "lists_its_steps",
    ),
    ("regression/fitting.py", "np.diff((places - cells) * values[cells])", "0", "parts_of_cells"),
    ("spectral/posterior.py", "-np.log(diagonal[:-1].prod(axis=0)) ", "", "dense_gaussian"),
    (
        "spectral/posterior.py",
        "softmax(mixture[:, 0])",
        "softmax(1e6 * mixture[:, 0])",
        "from_model_to_model",
    ),
    ("core/series.py", "places[-1] == len(values) - 1:", "True:", "absent_rows_are"),
    ("core/mixtures.py", "[1 - level, 1 + level]) / 2", "[0.5, 1.5]) / 2", "mixtures_of_faults"),
    ("tracking/scalogram.py", "count // 2 if level <= FINE else 0", "0", "maximal_overlap"),
    ("tracking/seasons.py", "if gains[at] > best and", "if False and", "daylight_saving"),
    ("tracking/fast.py", "math.exp(-information)", "0.0", "nothing_has_informed"),
    ("tracking/drift.py", "if new > old", "if new > old + 0.2", "two_figures"),
    ("tracking/kalman.py", "VELOCITY, k] *= kept[k]", "VELOCITY, k] *= 1", "plain_filters"),
    ("tracking/drift.py", "self.false_alarm_every / STEP", "3", "raises_no_alarm_for_it"),
    ("tracking/seasons.py", "(start - self.origin)", "(start + 9)", "continues_a_cycle"),
    (
        "analysis/block_means.py",
        "len(D_GRID)), 11)",
        "len(D_GRID)) ** 3, 11)",
        "interpolating_in_d",
    ),
    ("spectral/posterior.py", "- squares / 2", "+ squares / 2", "follow_the_whole_posteriors"),
    (
        "tracking/tracker.py",
        "min(self.holds_for, until_stuck)",
        "self.holds_for",
        "a_stuck_stretch",
    ),
]


def survives(folder, name, old, new, tests):
    path = folder / "streamlrd" / name
    text = path.read_text()
    assert old in text, f"{name} no longer has {old!r}"
    path.write_text(text.replace(old, new, 1))
    command = [sys.executable, "-m", "pytest", "-qx", "-m", "", "-k", tests]
    files = [str(own) for own in folder.glob("tests/**/test_*.py") if tests in own.read_text()]
    done = subprocess.run(
        [*command, *files],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
    )
    path.write_text(text)
    return done.returncode != 1


if __name__ == "__main__":
    with TemporaryDirectory() as copy:
        shutil.copytree(ROOT, copy, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*"))
        missed = 0
        for mutation in MUTATIONS:
            missed += (is_missed := survives(Path(copy), *mutation))
            print("MISSED" if is_missed else "caught", mutation[0], mutation[1].strip(), flush=True)
    sys.exit(missed)
