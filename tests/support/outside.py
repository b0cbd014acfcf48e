"""Other people's data, which lies beside the project. Tests that need it skip without it."""

from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
OUTSIDE = PROJECT.parent / "shared"


def outside(relative):
    path = OUTSIDE / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is not beside this checkout")
    return path
