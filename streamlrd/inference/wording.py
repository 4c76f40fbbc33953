"""What an estimate and its warnings mean, in sentences."""

ADVICE = {
    "short_sample": "Under 500 values cannot separate long memory from short; collect more, "
    "or raise the window or memory.",
    "nonstationary": "The series wanders like a path. If these are prices or totals, analyse "
    "their changes (--transform log-return or diff).",
    "trend": "The level drifts, which can pass for long memory. The auto and wavelet methods "
    "ignore a straight line; remove any curved trend first.",
    "seasonal": "There is a cycle of about {period} samples. The auto method takes it out; "
    "for the others, remove it (period=, --period).",
    "outliers": "A few spikes carry much of the variance and can drag d towards 0. Clip them "
    "(clip=5, --clip 5), or take logarithms of positive data.",
    "level_shift": "Jumps in the mean explain the data better than memory does. Estimate "
    "between the jumps, or subtract each stretch's mean.",
    "scaling_break": "Fine and coarse time scales follow different slopes, so no one d describes "
    "them all. Look at the diagram (--plot), and aggregate to the scale that matters.",
    "gaps": "Over 10% of values are missing and the rest were joined up, which distorts fine "
    "scales. Use a coarser regular grid (--resample) or a complete stretch.",
    "ties": "Many values repeat: the data is flat in places or coarsely rounded. Cut out stuck "
    "stretches, or aggregate to a coarser step.",
    "at_bound": "The estimate is at the edge of what this method can measure, and the truth may "
    "lie beyond. Difference the series if d is high; undo a differencing if it is low.",
}


def advice_for(code: str, period: float | None) -> str:
    if period is None:
        return ADVICE[code].replace(" of about {period} samples", "")
    whole = abs(period - round(period)) < 0.005 * period
    return ADVICE[code].replace("{period}", f"{period:.0f}" if whole else f"{period:.1f}")


def interpretation(d: float, low: float, high: float) -> list[str]:
    """What d means, and whether it is significantly positive."""
    if d >= 0.5:
        meaning = (
            "The series is a non-stationary path, with no fixed mean. Its increments have "
            f"d = {d - 1:.3f}, and their Hurst exponent is {d - 0.5:.3f}."
        )
        if low < 0.5:
            meaning += " The interval reaches below 0.5, so it may yet be stationary."
    elif low > 0:
        meaning = (
            "Long memory: high and low spells persist, and averages settle more slowly than "
            "for independent data."
        )
        if high >= 0.5:
            meaning += " The interval reaches 0.5, so the series may be non-stationary."
    elif high < 0:
        meaning = "Anti-persistent: departures from the mean tend to be cancelled by later ones."
    elif high - low > 0.3:
        meaning = "Inconclusive: the data fit short memory, and also values of d far from zero."
    else:
        meaning = "No evidence of long memory: the data fit short-range dependence, or none."
    verdict = "is significant" if low > 0 else "is not significant"
    return [meaning, f"d > 0 {verdict}, going by the 95% interval."]
