"""What all parameter models share."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from morphomodes.core.errors import ParameterError


def _split_commas(value: object) -> object:
    """Let a query string or a flag give several values as `1,1,4`."""
    if isinstance(value, list | tuple) and len(value) == 1 and isinstance(value[0], str):
        value = value[0]
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


def _three(value: object) -> object:
    if not hasattr(value, "__len__") or len(value) != 3:
        raise ValueError("give three numbers, for x, y and z, with commas between them, such as 1,1,4")
    return value


CommaSeparated = BeforeValidator(_split_commas)
Triple = Annotated[tuple[float, ...], Field(min_length=3, max_length=3), BeforeValidator(_three), CommaSeparated]
Seed = Annotated[int, Field(ge=0, lt=2**32, description="Seeds every random choice, so that a result repeats.")]
Text = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]


class Parameters(BaseModel):
    """An immutable set of checked parameters. Unknown names, NaN and infinity are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def resolve(cls, given: "Parameters | None" = None, options: Mapping[str, Any] | None = None) -> Self:
        """Combine this model's part of `given` with keyword options, which win."""
        chosen = given.model_dump(include=set(cls.model_fields), exclude_unset=True) if given else {}
        try:
            return cls.model_validate({**chosen, **(options or {})})
        except ValidationError as error:
            raise ParameterError(" ".join(cls._explain(problem) for problem in error.errors())) from None

    @classmethod
    def part_of(cls, given: "Parameters") -> dict[str, Any]:
        """This model's part of `given` as JSON, defaults included."""
        return cls.resolve(given).model_dump(mode="json")

    @classmethod
    def _explain(cls, problem: Mapping[str, Any]) -> str:
        message = str(problem["msg"]).removeprefix("Value error, ").rstrip(".")
        if not problem["loc"]:
            return f"{message}."
        name = problem["loc"][0]
        if problem["type"] == "extra_forbidden":
            return f"There is no parameter '{name}'. Choose from: {', '.join(cls.model_fields)}."
        if problem["type"] == "missing":
            return f"Give a value for `{name}`."
        given = problem["input"]
        typed = ",".join(given) if isinstance(given, list) and all(isinstance(part, str) for part in given) else given
        return f"`{name}` is {typed!r}: {message[0].lower()}{message[1:]}."
