"""python -m validation [PART ...]: measure again, and rewrite those parts of docs/validation.md."""

import argparse
import logging

from validation import (
    ascidians,
    division,
    false_alarms,
    flow_predictions,
    flow_real,
    flow_truth,
    gastrula,
    layers,
    numerics,
    particles,
    peers,
    recovery,
    shapes,
    signals,
    studies,
    studies_real,
    surfaces_real,
)

PARTS = {
    part.__name__: part
    for part in (
        flow_truth.drift,
        flow_truth.wandering,
        flow_truth.walkers,
        flow_truth.closed_forms,
        flow_predictions.siblings,
        flow_predictions.starts,
        flow_predictions.crowding,
        flow_truth.regions,
        flow_real.real,
        shapes.even,
        shapes.speeds,
        division.division,
        layers.layers,
        signals.signals,
        surfaces_real.surfaces,
        false_alarms.false_alarms,
        studies.studies,
        studies_real.staged,
        gastrula.robust,
        gastrula.forecast,
        gastrula.paper,
        recovery.planted,
        particles.correlation,
        particles.particles,
        recovery.quadratic,
        ascidians.ascidians,
        peers.peers,
        numerics.numerics,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"There is no part '{unknown[0]}'. Choose from: {', '.join(PARTS)}.")
    # The tables report what the library's warnings would say.
    logging.getLogger("morphomodes").setLevel(logging.ERROR)
    left = 0
    for name in names:
        try:
            PARTS[name]()
            print(f"{name}: written", flush=True)
        except (FileNotFoundError, ModuleNotFoundError) as missing:
            print(f"{name}: left as it was: {missing}", flush=True)
            left += 1
    return 1 if left else 0


if __name__ == "__main__":
    raise SystemExit(main())
