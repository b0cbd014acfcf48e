"""What the modes and the model say: observables, fields, defects, Green's functions, the choice of parameters.

Results are Polars tables. A column's name fixes its meaning and its unit in every table (`column_units`).
Names load on first use, so that a quick query pays for no compiler and no export library.
"""

from importlib import import_module

import lazy_loader

_OF_STUDIES = {"embryo_distances": "distances", "overlay_embryos": "overlay"}
"""Public under this name, though they belong to a later stage."""

_load, _, _own = lazy_loader.attach_stub(__name__, __file__)
__all__ = sorted([*_own, *_OF_STUDIES])
__dir__ = __all__.copy


def __getattr__(name: str) -> object:
    if name in _OF_STUDIES:
        return getattr(import_module(f"morphomodes.studies.{_OF_STUDIES[name]}"), name)
    return _load(name)
