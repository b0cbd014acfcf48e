"""What a deletion by tag and age answers."""

from pydantic import Field

from morphomodes.client.responses import Answer


class Deleted(Answer):
    id: str
    kind: str
    name: str


class Kept(Deleted):
    reason: str = Field(description="Why it stays although it matches, in words.")


class Deletion(Answer):
    """What was deleted or, in a dry run, what would be."""

    dry_run: bool
    deleted: list[Deleted] = Field(description="With the steps of runs and studies, and whatever a cascade took.")
    kept: list[Kept]
    freed_bytes: int = Field(description="A file that a remaining item shares is not freed, nor one imported in place.")
