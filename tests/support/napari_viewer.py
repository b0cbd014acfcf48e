"""napari without a screen."""

import runpy
from functools import cache
from unittest.mock import patch

import napari
import npe2
from napari.components import ViewerModel


@cache
def _find_readers():
    npe2.PluginManager.instance().discover()


def dropped(path):
    """The layer that napari's own reader makes of a file."""
    _find_readers()
    [layer] = ViewerModel().open(path, plugin="napari")
    return layer


def scripted(folder, viewer=None):
    """The layers after an export's script has run as napari runs one. Its reader of scripts itself needs Qt."""
    viewer = viewer or ViewerModel()
    with patch.object(napari, "current_viewer", lambda: viewer), patch.dict(vars(napari), run=lambda: None):
        runpy.run_path(str(folder / "open-in-napari.py"), run_name="__main__")
    return viewer.layers
