"""Timing helpers. Rivals take turns, so that a busy machine slows all of them alike."""

import subprocess
import sys
import time

PEAK_MEMORY = (
    "import atexit, re, sys; atexit.register(lambda: print("
    "re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1], file=sys.stderr))"
)


def best_times(*jobs, rounds=9, clock=time.process_time):
    """The least time, in seconds, of each job. By default, processor time on all threads."""
    times = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, own in zip(jobs, times, strict=True):
            started = clock()
            job()
            own.append(clock() - started)
    return [min(own[1:]) for own in times]


def each(update, values):
    """A job that feeds values one at a time."""

    def job():
        for value in values:
            update(value)

    return job


def python(*arguments, **options):
    """Run Python, drop its output, and return its standard error."""
    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.run(command, check=True, text=True, **pipes, **options).stderr


def peak_megabytes(code, *arguments):
    """The peak resident memory of a new process, on Linux."""
    return int(python("-c", f"{PEAK_MEMORY}\n{code}", *arguments).split()[-1]) / 1024


def duration(seconds):
    seconds = float(f"{seconds:.3g}")
    size, unit = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns")) if seconds >= pair[0]
    )
    return f"{seconds / (size or 1e-9):.3g} {unit}"
