"""A result for all cells holds one of its own kind for each layer, and is stored with them in one file."""

from collections.abc import Collection, Mapping
from typing import Any

from morphomodes.core.errors import ParameterError

Stored = tuple[dict[str, Any], dict[str, Any]]
"""A header and its arrays."""


def checked_layer(name: str, names: Collection[str]) -> str:
    if name not in names:
        advice = f"Choose from: {', '.join(names)}." if names else "Name the column of layers in `layer_column`."
        raise ParameterError(f"There is no layer {name!r:.60}. {advice}")
    return name


def with_parts(header: dict[str, Any], arrays: dict[str, Any], parts: Mapping[str, Stored]) -> Stored:
    own = {f"layer{i}.{key}": array for i, (_, each) in enumerate(parts.values()) for key, array in each.items()}
    return header | {"layer_headers": {name: each for name, (each, _) in parts.items()}}, arrays | own


def parts_of(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Stored]:
    return {
        name: (
            own,
            {key.removeprefix(f"layer{i}."): each for key, each in arrays.items() if key.startswith(f"layer{i}.")},
        )
        for i, (name, own) in enumerate(header.get("layer_headers", {}).items())
    }


def part_of(header: dict[str, Any], arrays: dict[str, Any], layer: str | None) -> Stored:
    """One layer's result, or with None that of all cells, as if it had been stored alone."""
    parts = parts_of(header, arrays)
    if layer is not None:
        return header | parts[checked_layer(layer, parts)][0], parts[layer][1]
    return header | {"layer_headers": {}}, {key: each for key, each in arrays.items() if not key.startswith("layer")}
