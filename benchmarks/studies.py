"""python -m benchmarks.studies [COUNT ...]: the processor time of a whole study, against its number of embryos."""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import morphomodes as mm


def timed(folder: Path, count: int) -> tuple[float, float]:
    """In all, and the longest between two reports of progress."""
    (folder / "samples.csv").write_text("file,group\n" + "".join(f"{n}.csv,{'ab'[n % 2]}\n" for n in range(count)))
    marks = [time.process_time()]
    study = mm.study(folder / "samples.csv", progress=lambda *_: marks.append(time.process_time()))
    marks.append(time.process_time())
    if len(study.embryos) < count:
        raise SystemExit(f"Only {len(study.embryos)} of {count} embryos were compared.")
    return marks[-1] - marks[0], float(np.diff(marks).max())


def main() -> None:
    logging.getLogger("morphomodes").setLevel(logging.ERROR)
    counts = [int(each) for each in sys.argv[1:]] or [10, 30, 100]
    print("| embryos | processor time | for each | longest gap in progress |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for number in range(max(counts)):
            mm.simulate_gastrula(cells=150, frames=20, seed=1000 + number).to_csv(Path(folder) / f"{number}.csv")
        timed(Path(folder), 2)  # imports and compiles
        for count in counts:
            whole, gap = timed(Path(folder), count)
            print(f"| {count} | {whole:.1f} s | {whole / count:.2f} s | {gap:.1f} s |", flush=True)


if __name__ == "__main__":
    main()
