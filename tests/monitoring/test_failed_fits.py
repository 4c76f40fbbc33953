"""A fit that fails costs only that key that fit, and ordinary counts make none fail."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamlrd import Alarm, Fleet, Monitor, simulate
from streamlrd.cli.running import troubles
from streamlrd.integrations.metrics import Metrics
from streamlrd.monitoring.adaptive import RatioRefit
from streamlrd.monitoring.pipeline import Pipeline
from streamlrd.monitoring.rows import Batch
from streamlrd.monitoring.settings import ChannelSettings, KeyLimits
from streamlrd.regression.fitting import Regression

GOOD, BAD = simulate(1536, 0.2, seed=1), simulate(1536, 0.2, seed=2) + 1000


def pipeline(is_keyed, memory="auto"):
    return Pipeline(ChannelSettings(memory), KeyLimits() if is_keyed else None, {})


def fail_on_bad(monkeypatch, owner, name, values_in):
    real = getattr(owner, name)

    def fit(*arguments, **keywords):
        if np.nanmax(values_in(*arguments)) > 500:
            raise ZeroDivisionError("out of the blue")
        return real(*arguments, **keywords)

    monkeypatch.setattr(owner, name, fit)


@pytest.mark.parametrize("memory", ["auto", 1024])
def test_a_failed_fit_is_counted_and_other_keys_go_on(memory, monkeypatch):
    expected = [event.outcome for event in pipeline(False, memory).feed(Batch(GOOD, None, None))]
    fail_on_bad(monkeypatch, Regression, "__init__", lambda _, values, *__: values)
    run, metrics = pipeline(True, memory), Metrics("127.0.0.1", 0)
    events = run.feed(Batch(np.append(BAD, GOOD), None, ["bad"] * 1536 + ["good"] * 1536))
    metrics.refresh(run, 0, None, 0)
    (family,) = (each for each in metrics.collect() if each.name == "streamlrd_fit_failures")
    metrics.close()
    counts = {sample.labels["key"]: sample.value for sample in family.samples}
    assert [event.outcome for event in events if event.key == "good"] == expected
    assert counts["good"] == 0 and counts["bad"] == run.totals.failed_fits >= 3
    events = [event for event in events if not isinstance(event.outcome, Alarm)]
    assert all(event.outcome.local for event in events)
    assert not any(
        event.outcome.reliable and event.outcome.ir for event in events if event.key == "bad"
    )
    assert "key 'bad': the fit failed with ZeroDivisionError" in troubles(run, None)["fits"][1]
    monkeypatch.undo()
    assert run.feed(Batch(BAD, None, ["bad"] * 1536))[0].outcome.wavelet


def test_a_failure_in_a_batch_of_streams_spares_the_others(monkeypatch):
    fail_on_bad(monkeypatch, RatioRefit, "infer", lambda _, __, found: found.batch.windows)
    keys = ["bad"] * 512 + ["good"] * 512
    (_, bad), (_, good) = Fleet(Monitor()).update_many(keys, np.append(BAD[:512], GOOD[:512]))
    assert bad.wavelet and not bad.ir and "out of the blue" in bad.reason
    assert good == Monitor().update_many(GOOD[:512])[0]


@settings(max_examples=15)
@given(
    st.integers(2, 300),
    st.lists(st.integers(0, 2047), max_size=6),
    st.sampled_from([0, 0.002, 0.03]),
    st.sampled_from([1, 1000]),
)
@example(12, [965], 0, 1)
@pytest.mark.slow
def test_no_fit_fails_on_sparse_and_periodic_counts(period, extras, rate, size):
    counts = size * (np.arange(2048) % period == 0) + np.bincount(extras, minlength=2048)
    run = pipeline(False)
    events = run.feed(
        Batch(1.0 * counts + np.random.default_rng(period).poisson(rate, 2048), None, None)
    )
    assert run.totals.failed_fits == 0, run.totals.latest_failure
    assert sum(not event.is_alarm for event in events) == 4
