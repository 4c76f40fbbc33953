"""A Monitor and a drift detector in your own loop, with a restart halfway."""

from streamlrd import MemoryDrift, Monitor, from_bytes, simulate

feed = simulate(16_384, [0.1, 0.4], seed=1).tolist()  # Stands in for a socket or a sensor.
monitor, drift = Monitor(every=2048), MemoryDrift()

for count, value in enumerate(feed, 1):
    report = monitor.update(value)
    if report and report.local and report.wavelet:
        low, high = report.local.conf_int()
        print(f"n = {report.n:5}: d(u) {low:.2f} to {high:.2f}, p = {report.wavelet.p_value:.2f}")
    drift.update(value)
    if drift.drift_detected:
        alarm = drift.alarm
        print(
            f"alarm: d went {alarm.direction} near n = {alarm.change_at}, from {alarm.d_before:.2f}"
        )
    if count == 5000:
        monitor, drift = from_bytes(monitor.to_bytes()), from_bytes(drift.to_bytes())
