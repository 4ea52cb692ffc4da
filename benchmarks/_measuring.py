"""Measure processor time and memory, in the same way for every benchmark."""

import resource
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def best_times(tasks, repeats):
    """Return each task's least time. They take turns, so that a busy spell slows them alike."""
    rounds = [{name: cpu_seconds(task) for name, task in tasks.items()} for _ in range(repeats)]
    return {name: min(seconds[name] for seconds in rounds) for name in tasks}


def allocated(work):
    """Return the most bytes that a call holds at once."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_megabytes():
    """Return the most memory that this process has held, on Linux or macOS."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage starts from the parent's peak.
    kibibytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return int(kibibytes) * 1024 / 1e6


def peak_of_program(program):
    """Run Python code in a fresh process, and return its peak in MB."""
    program += "\nfrom _measuring import peak_megabytes\nprint(peak_megabytes())"
    command = [sys.executable, "-Wignore", "-c", program]
    return float(subprocess.check_output(command, cwd=Path(__file__).parent))
