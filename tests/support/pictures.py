"""Simple fields to draw, and ways to read a figure back."""

import dataclasses
import io

import numpy as np
from matplotlib.text import Text
from PIL import Image

import morphomodes as mm
from morphomodes.data.layout import Layout

EVEN = 1 / np.sqrt(4 * np.pi)


def steady(l_max=2, frames=3, **amplitudes):
    """Modes on the unit sphere that never change. `rho_1_m1` stands for the label `rho_1_-1`."""
    layout = Layout(l_max)
    values = np.zeros((frames, layout.size))
    for label, amplitude in {"rho_0_0": EVEN, **amplitudes}.items():
        values[:, layout.labels.index(label.replace("_m", "_-"))] = amplitude
    return mm.Modes(np.arange(frames), values)


def exploding(model, rate):
    """The model, with every varying mode growing at this rate."""
    matrix = model.matrix + rate * np.diag(model.layout.degrees > 0)
    return dataclasses.replace(model, _system=dataclasses.replace(model._system, matrix=matrix))


def pixels(figure, dpi=100):
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi)
    return np.asarray(Image.open(file).convert("RGB")).astype(int)


def words(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
