"""Rows of items and jobs, as the API answers with them."""

from sqlalchemy.orm import selectinload

from morphomodes.client import responses
from morphomodes.pipeline.plan import weight
from morphomodes_platform.importing.imports import address_of
from morphomodes_platform.jobs.catalogue import GROUPS, STUDY
from morphomodes_platform.jobs.lifecycle import sources_of
from morphomodes_platform.tables import Item, Job

ITEM_PARTS = [selectinload(part) for part in (Item.job, Item.owner, Item.inputs, Item.files, Item.labels)]
"""Load these with a list of items, to describe them all in a few queries."""


def job(row: Job) -> responses.Job:
    steps = sources_of(row) if row.queue is None else []
    stage, progress, warnings = row.stage, row.progress, row.warnings
    if steps and row.state != "succeeded":
        weights = [weight(step.task) * (len(steps) if step.task == GROUPS.name else 1) for step in steps]
        goes_on = row.task == STUDY.name and row.state not in responses.ENDED  # without the steps that failed
        shares = [1.0 if goes_on and step.state in responses.ENDED else step.progress for step in steps]
        progress = sum(weight * share for weight, share in zip(weights, shares, strict=True)) / sum(weights)
        heard = steps[-1:] if row.task == STUDY.name else steps  # an embryo's own warnings do not name it
        warnings = list(dict.fromkeys(warning for step in heard for warning in step.warnings))
        active = [step for state in ("running", "queued") for step in steps if step.state == state]
        stage = f"{active[0].task}: {active[0].stage}" if active and row.state not in responses.ENDED else stage
    return responses.Job.model_validate(
        {
            **{name: getattr(row, name) for name in ("id", "state", "task", "error", "attempts", "reused_from")},
            **{name: getattr(row, name) for name in ("created_at", "started_at", "finished_at")},
            "item": row.item_id,
            "project": row.item.project_id,
            "stage": stage,
            "progress": progress,
            "warnings": warnings,
            "steps": [
                {
                    "item": step.item_id,
                    "job": step.id,
                    "task": step.task,
                    "state": step.state,
                    "progress": step.progress,
                }
                for step in steps
            ],
        }
    )


def item(row: Item) -> responses.Item:
    return responses.Item.model_validate(
        {
            **{name: getattr(row, name) for name in ("id", "kind", "name", "parameters", "summary", "provenance")},
            "project": row.project_id,
            "owner": row.owner.name,
            "run": row.run_id,
            "state": row.job.state,
            "job": job(row.job),
            "tags": sorted(label.value for label in row.labels if not label.key),
            "metadata": {label.key: label.value for label in row.labels if label.key},
            "inputs": [{"role": link.role, "id": link.source_id} for link in row.inputs],
            "files": [
                {"name": file.name, "size": file.size, "sha256": file.sha256, "address": address_of(file)}
                for file in row.files
            ],
            "created_at": row.created_at,
        }
    )
