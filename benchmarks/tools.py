import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

CAWS = Path(sys.executable).parent / "caws"
TRAVEL = Path(__file__).parents[2] / "shared" / "data" / "travel-stackexchange"


def table(head, rows):
    print()
    for row in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - began


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def in_new_process(function, *arguments):
    with processes(1) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes(*_):
    """This process's highest resident memory (Linux)."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
