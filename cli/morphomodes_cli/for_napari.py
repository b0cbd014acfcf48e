"""A run's layers for napari. Its folder holds no tracks, so they are read again or fetched."""

import zipfile
from dataclasses import replace
from pathlib import Path

import morphomodes as mm
from morphomodes.core.files import draft_folder
from morphomodes.core.folder import RECIPE, arriving
from morphomodes.data.provenance import first_embryo
from morphomodes.parameters.flow import NapariParameters
from morphomodes.pipeline.payload import payload
from morphomodes_cli import recipe, terminal
from morphomodes_cli.options import connect, is_id
from morphomodes_platform.settings import Settings


def tracks_of(run: str, file: Path | None, flow: mm.Flow, server: str | None, key: str | None) -> mm.Tracks | None:
    """Those of the flow's first embryo, if they can be had."""
    if file is None and is_id(run):
        with connect(server, key) as client:
            dataset = client.get(client.get(client.part(run, "flow")).inputs[0].id)
            return client.load_tracks(dataset) if dataset.job.task == "ingest" else None
    folder = Path(run) if Path(run).is_dir() else Path(run).parent
    if file is None and (folder / RECIPE).exists():
        recorded = [folder / path for path in recipe.gather(folder / RECIPE, None, {}).files[:1]]
        file = next((path for path in recorded if path.exists()), None)
    if file is None:
        terminal.warn(["The tracker's file was not found, so the layers have no tracks. Name it with --tracks."])
        return None
    made = first_embryo(flow.provenance)
    with payload(file) as given:
        sha256, source = given.sha256(), made.get("source", {})
        name = source.get("file") if source.get("sha256") == sha256 else given.name
        tracks = mm.read_tracks(given.path, name=name, limits=Settings.load().limits, **made.get("read", {}))
    return replace(tracks, provenance={**tracks.provenance, "source": tracks.provenance["source"] | {"sha256": sha256}})


def export(
    out: Path, tracks: mm.Tracks | None, flow: mm.Flow, chosen: NapariParameters
) -> tuple[list[Path], list[str]]:
    """Into a zip or a folder. Gives the paths and the warnings."""
    with draft_folder(out.parent) as draft:
        about = mm.analysis.write_napari(zipped := draft / "napari.zip", chosen, tracks=tracks, flow=flow)
        if out.suffix.lower() == ".zip":
            with arriving(out.parent) as incoming:
                zipped.replace(incoming / out.name)
            return [out], about["warnings"]
        with arriving(out) as incoming, zipfile.ZipFile(zipped) as bundle:
            bundle.extractall(incoming)
    return [out / name for name in about["files"]], about["warnings"]
