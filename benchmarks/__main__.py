"""Run the benchmarks, and print their tables as docs/performance.md has them.

Exits with 1 if an answer disagrees with its peer's. A ratio that misses its target is marked, and is no error.
"""

import argparse
import logging
import os
import platform
from pathlib import Path

from benchmarks import gradient, operations, served, stages, storage, sums
from morphomodes.core import machine

PARTS = {
    "command": served.measure_command,
    "sums": sums.measure,
    "stages": stages.measure,
    "flow": stages.measure_flow,
    "gradient": gradient.measure,
    "operations": operations.measure,
    "scale": stages.measure_scale,
    "run": served.measure_run,
    "storage": storage.measure,
    "memory": served.measure_memory,
    "upload": served.measure_upload,
    "workers": served.measure_workers,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of: {', '.join(PARTS)}. Default: all.")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - PARTS.keys():
        parser.error(f"There is no part {', '.join(unknown)}.")
    logging.getLogger("morphomodes").setLevel(logging.ERROR)
    print(f"{processor()}, {machine.cores()} cores, load average {os.getloadavg()[0]:.1f} at the start\n")
    print("| work | measured | target | |\n|---|---|---|---|")
    for name in chosen:
        for row in PARTS[name]():
            print(row, flush=True)


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    return next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine())


main()
