"""What the benchmark scripts share: timing, memory, and printing ratios."""

import platform
import subprocess
import time
import tracemalloc

import numpy as np
from joblib import cpu_count

# A rival's threads keep spinning for a moment after it returns, and would slow the next task.
PAUSE = 0.5


def seconds(*tasks, rounds=5):
    """Return each task's median time. They take turns, so a slow spell of the machine hits all."""
    times = np.empty((rounds, len(tasks)))
    for turn, k in np.ndindex(times.shape):
        time.sleep(PAUSE)
        start = time.perf_counter()
        tasks[k]()
        times[turn, k] = time.perf_counter() - start
    return np.median(times, axis=0)


def peak_bytes(task):
    """Return the most memory that a task holds beyond what was there before."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def r_numbers(script, *arguments):
    """Run R code that prints numbers on its last line, and return them."""
    command = ["Rscript", "-e", script, *map(str, arguments)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array(output.splitlines()[-1].split(), dtype=float)


def heading(text):
    print(f"\n{text} ({cpu_count()} cores, {platform.machine()}, numpy {np.__version__})")


def report(name, time_taken, note=""):
    print(f"  {name:<46}{time_taken:9.3f} s  {note}")
