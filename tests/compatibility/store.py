"""Keep what this release stores, for every later one to open: `python -m tests.compatibility.store`.

Run it once for each release that changes a stored format. The embryo is simulated.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from sqlalchemy import update

import morphomodes as mm
from morphomodes.pipeline.folder import write_recipe
from morphomodes.studies.atlas import align_all
from morphomodes_platform import backups
from morphomodes_platform.tables import Job
from tests.support.facility import furnish
from tests.support.receiver import receiving
from tests.support.site import QUICK, running_site

STORED = Path(__file__).with_name("stored")


def contents(client, run, defects, study):
    """Numbers from every stored format, as the release at hand reads them."""
    tracks, cells, modes, model = (
        getattr(client, f"load_{kind}")(run) for kind in ("tracks", "cells", "modes", "model")
    )
    arrays = {
        "tracks": tracks.table.select(pl.selectors.numeric()).to_numpy(),
        "directions": cells.directions,
        "lineage": cells.lineage,
        "radii": cells.quality.radii,
        "values": modes.values,
        "errors": modes.errors,
        "raw": modes.raw,
        "matrix": model.matrix,
        "solution": model.simulate().values,
        "defects": client.table(defects, "defects").select("frame", "x", "charge").to_numpy(),
        "landscape": mm.analysis.ParameterStudy.load(study).landscape["e_fields"].to_numpy(),
    }
    if client.parts(run, "flow"):  # from 0.2.0 on
        flow, first = client.load_flow(run), tracks.table.filter(frame=0)
        arrays |= {"track": cells.track, "depth": cells.depth.astype(float), "dispersal": np.array([flow.dispersal])}
        arrays["velocity"] = flow.velocity(first.select("x", "y", "z").to_numpy(), first["t"][0])
        arrays["programs"] = mm.analysis.flow_programs(flow).to_numpy()
    if (atlas := study.with_name("atlas.npz")).exists():  # from 0.3.0 on
        loaded, layer = mm.Atlas.load(atlas), modes.layers["inner"]
        arrays |= {"atlas": loaded._template.fields, "atlas span": np.array([*loaded.time_range, loaded.radius])}
        arrays |= {
            "shape": modes.shape.axes,
            "relief": modes.shape.relief,
            "layer": layer.values,
            "layers": cells.layer,
        }
        arrays |= {"signal": cells.columns["reporter"], "source": modes.with_source().values}
        arrays["turnover"] = mm.analysis.turnover(cells)["division_rate"].to_numpy()
        inner = flow.layers["inner"].velocity(first.select("x", "y", "z").to_numpy(), first["t"][0])
        arrays["layer flow"] = np.nan_to_num(inner)  # it has no value where that layer has no cells
    return {name: [array.size, float(abs(array).sum())] for name, array in arrays.items()}


def main():
    folder = STORED / mm.__version__
    folder.mkdir(parents=True)
    with (
        tempfile.TemporaryDirectory() as scratch,
        receiving() as receiver,
        running_site(Path(scratch, "data"), webhooks={"hosts": [receiver.host]}) as site,
    ):
        file, options = Path(scratch, "simulated.parquet"), {"signals": ["reporter"], "surface": "ellipsoid"}
        mm.simulate_gastrula(cells=80, frames=12, elongation=1.4, layers=2, reporter=True).to_parquet(file)
        user = site.user()
        client = user.client()
        run = client.wait(client.run([client.upload(file, tags=["kept"], **options)], **QUICK))
        defects = client.wait(client.start("analyses/defects", modes=client.part(run, "modes")))
        mm.analysis.choose_parameters(client.load_cells(run), reference_degree=3, entropy_rings=16).save(
            folder / "study.npz"
        )
        align_all([client.load_modes(run)] * 2, [None] * 2, np.zeros(1)).atlas.save(folder / "atlas.npz")
        write_recipe(folder, client.get(client.part(run, "dataset")).parameters | run.parameters, [])
        project = furnish(site, user, receiver)
        with site.backend.database.write() as transaction:
            transaction.execute(update(Job).values(host=None))
        backups.back_up(site.backend, folder / "backup")
        expected = {"user": user.name, "run": run.id, "defects": defects.id}
        parts = ("retention", "retention/log", "webhooks")
        expected["answers"] = {f"{project}/{part}": user.ok("GET", f"{project}/{part}") for part in parts}
        log = f"{project}/webhooks/{expected['answers'][f'{project}/webhooks']['items'][0]['id']}/deliveries"
        expected["answers"][log] = user.ok("GET", log)
        expected["contents"] = contents(client, run.id, defects.id, folder / "study.npz")
        (folder / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")


if __name__ == "__main__":
    main()
