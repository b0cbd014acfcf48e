"""The RO-Crate metadata of an archive: RO-Crate 1.1, with the profile Process Run Crate 0.5."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from morphomodes.client.responses import File, Item
from morphomodes.core.folder import CRATE, sealed_crate
from morphomodes.pipeline.plan import CELLS, ORIGINAL
from morphomodes_platform.jobs.catalogue import INGEST
from morphomodes_portal.file_descriptions import DESCRIPTIONS

_SPECIFICATION, _PROFILE = "https://w3id.org/ro/crate/1.1", "https://w3id.org/ro/wfrun/process/0.5"
_NO_LICENCE = "No licence is stated. Ask the owner of the data before you use or share them."
_FORMATS = {
    ".csv": "text/csv",
    ".html": "text/html",
    ".json": "application/json",
    ".npz": "application/zip",
    ".pdf": "application/pdf",
}

_Entity = dict[str, Any]


class _Graph(dict[str, _Entity]):
    def add(self, id_: str, type_: str, **facts: object) -> dict[str, str]:
        """Gives the reference to the entity. What is not known is left out."""
        self[id_] = {"@id": id_, "@type": type_} | {name: fact for name, fact in facts.items() if fact is not None}
        return {"@id": id_}

    def software(self, item: Item) -> dict[str, str]:
        version = (item.provenance or {}).get("version")
        id_ = f"#morphomodes-{version}" if version else "#morphomodes"
        return self.add(id_, "SoftwareApplication", name="morphomodes", version=version)

    def parameters(self, item: Item) -> list[dict[str, str]]:
        """A list becomes JSON text, because JSON-LD would lose its order."""
        references = []
        for name, value in item.parameters.items():
            if value is not None:
                text = json.dumps(value, ensure_ascii=False)
                id_ = f"#{name}-{hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]}"
                plain = text if isinstance(value, list | dict) else value
                references.append(self.add(id_, "PropertyValue", name=name, value=plain))
        return references

    def file(self, file: File) -> dict[str, str]:
        path = PurePosixPath(file.name)
        return self.add(
            file.name,
            "File",
            name=path.name,
            description=description(path.name),
            encodingFormat=_FORMATS.get(path.suffix, "application/octet-stream" if path.parent.name else "text/plain"),
            contentSize=str(file.size),
            sha256=file.sha256,
        )

    def source(self, dataset: Item) -> dict[str, str] | None:
        """What a dataset was made from, whether the archive holds it or not. Simulated particles are their own."""
        files = {file.name: file for file in dataset.files}
        if (file := files.get(ORIGINAL) or files.get(CELLS)) is None:
            return None
        if (path := f"steps/{dataset.id}/{file.name}") in self:
            self[path]["alternateName"] = dataset.name
            return {"@id": path}
        facts = {"name": dataset.name, "contentSize": str(file.size), "sha256": file.sha256}
        return self.add(
            f"#{dataset.id}", "CreativeWork", description="An input that this archive does not hold.", **facts
        )

    def action(self, item: Item, type_: str, steps: Sequence[Item], **facts: object) -> dict[str, str]:
        """`steps` are the items whose jobs did the work."""
        job = item.job
        return self.add(
            f"#{job.id}",
            type_,
            instrument=self.software(item),
            startTime=min(each.job.started_at or each.job.created_at for each in steps).isoformat(timespec="seconds"),
            endTime=_ended(item),
            actionStatus=f"http://schema.org/{'Completed' if job.state == 'succeeded' else 'Failed'}ActionStatus",
            error=job.error and job.error.detail,
            **facts,
        )


def crate(run: Item, steps: Sequence[Item], files: Mapping[str, File], results: Sequence[str]) -> bytes:
    """Of the archive of a run or a study. `files` are all its others by path, and `results` the paths of the results.

    A server knows neither the authors of the data nor their licence, so it names none.
    """
    graph, datasets = _Graph(), [step for step in steps if step.kind == "dataset"]
    graph.add(CRATE, "CreativeWork", conformsTo={"@id": _SPECIFICATION}, about={"@id": "./"})
    parts = [graph.file(file) for file in files.values()]
    sources = {dataset.id: source for dataset in datasets if (source := graph.source(dataset))}
    whole = graph.action(
        run,
        "CreateAction",
        [*(step for step in steps if step.run == run.id), run],
        name=f"The {run.kind} {run.id}",
        description="From the embryos' cells to the report. provenance.json has every step.",
        object=[*sources.values(), *graph.parameters(run)],
        result=[{"@id": path} for path in results],
    )
    readings = [
        graph.action(
            dataset,
            "ActivateAction",
            [dataset],
            name=f"Reading {dataset.name}",
            description=f"From a tracker's export to cells on their surface, kept on the server as {dataset.id}.",
            object=[sources[dataset.id], *graph.parameters(dataset)],
        )
        for dataset in datasets
        if dataset.job.task == INGEST.name
    ]
    simulated = " The data are simulated, in whole or in part." * bool((run.summary or {}).get("simulated"))
    graph.add(
        "./",
        "Dataset",
        name=run.name,
        description=f"The results of a morphomodes {run.kind} on single-cell tracks. Start at report.html.{simulated}",
        identifier=run.id,
        datePublished=_ended(run),
        license=_NO_LICENCE,
        keywords=", ".join(run.tags) or None,
        conformsTo=graph.add(_PROFILE, "CreativeWork", name="Process Run Crate", version="0.5"),
        hasPart=parts,
        mentions=[whole, *readings],
    )
    context = [f"{_SPECIFICATION}/context", {"sha256": "https://w3id.org/ro/terms/workflow-run#sha256"}]
    entities = [graph.pop(CRATE), graph.pop("./"), *graph.values()]
    return f"{json.dumps(sealed_crate({'@context': context, '@graph': entities}), indent=2)}\n".encode()


def description(name: str) -> str | None:
    """Of a file by its name, in which a number is that of a study's group or of a run's embryo."""
    text = DESCRIPTIONS.get(re.sub(r"-\d+", "", name))
    number = re.search(r"-(\d+)", name)
    return f"{'Group' if name.startswith('group') else 'Embryo'} {number[1]}. {text}" if text and number else text


def _ended(item: Item) -> str | None:
    return item.job.finished_at.isoformat(timespec="seconds") if item.job.finished_at else None
