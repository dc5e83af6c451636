"""Time, memory, threads and open files of a 1000-point run, beside a 100-point run.

Each run has a process of its own. Usage: python scripts/benchmark_runs.py [PROFILE ...]
"""

import multiprocessing
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import psutil

import labdriver

PROFILES = ["ideal", "awg5208-ions", "qblox-ions", "hdawg-ions", "keysight-33622a-ions"]
NMR_PROFILES = ["bruker-neo", "pulseq-1h"]


def protocol(profile: str, points: int) -> dict[str, object]:
    species, spacing = ("1H", 2e3) if profile in NMR_PROFILES else ("171Yb+", 3.06e6)
    return {
        "instrument": profile,
        "system": {
            "qubits": {"A": {"species": species}, "B": {"species": species, "offset": spacing}},
            "terms": {"A.z*B.z": 40},
        },
        "prepare": {"A": "+x"},
        "steps": [{"task": "select", "terms": ["A.z*B.z"]}],
        "measure": ["A.x"],
        "sweep": {"duration": [round(0.02 + 2e-5 * n, 9) for n in range(points)]},
    }


def measure(profile: str, points: int) -> tuple[float, float, int, int]:
    """Seconds in all; MB, threads and open files at the last point."""
    warnings.simplefilter("ignore")
    process, held = psutil.Process(), []

    def look(done: int, total: int) -> None:
        if done == total:
            files = process.num_handles() if sys.platform == "win32" else process.num_fds()
            held[:] = process.memory_info().rss / 2**20, process.num_threads(), files

    with tempfile.TemporaryDirectory() as folder:
        labdriver.run(protocol(profile, 2), folder)  # pays for the imports
        start = time.perf_counter()
        labdriver.run(protocol(profile, points), folder, progress=look)
        return time.perf_counter() - start, *held


if __name__ == "__main__":
    print("| Profile | Seconds | Ratio | MB | Threads | Open files |\n|---|---|---|---|---|---|")
    spawn = multiprocessing.get_context("spawn")
    for name in sys.argv[1:] or PROFILES + NMR_PROFILES:
        with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            few, many = pool.map(measure, [name] * 2, [100, 1000])
        print(
            f"| `{name}` | {few[0]:.1f} → {many[0]:.1f} | {many[0] / few[0]:.1f} "
            f"| {few[1]:.0f} → {many[1]:.0f} | {few[2]} → {many[2]} | {few[3]} → {many[3]} |",
            flush=True,
        )
