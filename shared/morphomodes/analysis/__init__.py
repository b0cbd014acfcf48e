"""What the modes and the model say: observables, fields, defects, kernels, the choice of parameters, comparisons.

Results are Polars tables. A column's name fixes its meaning and its unit in every table (`column_units`).
Names load on first use, so that a quick query pays for no compiler and no export library.
"""

from importlib import import_module

import lazy_loader

_OF_STUDIES = {"embryo_distances": "distances", "overlay_embryos": "overlay"}
"""Public under this name, though they belong to a later stage."""

_load, __dir__, _own = lazy_loader.attach_stub(__name__, __file__)
__all__ = [*_own, *_OF_STUDIES]


def __getattr__(name: str) -> object:
    if name in _OF_STUDIES:
        return getattr(import_module(f"morphomodes.studies.{_OF_STUDIES[name]}"), name)
    return _load(name)
