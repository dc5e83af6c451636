"""Takes the times and memory of benchmark_simulation.py, and prints them against targets."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, wait

import psutil

from labdriver.spins.cache import SHARED

missed = []


def timed(function, repeats=1):
    """The shortest of several times, and the result."""
    times = []
    for _ in range(repeats):
        SHARED.clear()
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turn(ours, peer, rounds):
    """`timed` for both, in turn, so that a change in the machine's load hits them alike."""
    runs = [(timed(ours), timed(peer)) for _ in range(rounds)]
    return [min(own, key=lambda run: run[0]) for own in zip(*runs, strict=True)]


def watched(function, *arguments):
    """The result of a function in a fresh process, and that process's peak memory in bytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker, peak = psutil.Process(pool.submit(os.getpid).result()), 0
        job = pool.submit(function, *arguments)
        while wait([job], 0.005).not_done:
            peak = max(peak, worker.memory_info().rss)
        return job.result(), peak


def report(case, figures, holds):
    print(f"{'ok  ' if holds else 'MISS'} {case}: {figures}", flush=True)
    if not holds:
        missed.append(case)


def compare(case, ours, error, peer, limit, factor):
    setting, seconds, peer_error = peer
    name = "QuTiP {} at {:.0e}".format(*setting) if setting else "SciPy expm_multiply"
    report(
        case,
        f"{ours:.3g} s (error {error:.0e}); {name} {seconds:.3g} s (error {peer_error:.0e}); "
        f"{seconds / ours:.1f}x, target {factor}x",
        error < limit and seconds >= factor * ours,
    )
