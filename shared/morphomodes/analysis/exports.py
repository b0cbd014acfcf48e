"""The fields for other programs: pyshtools and ParaView."""

import base64
import json
import zipfile
from typing import Any
from xml.etree import ElementTree

import numpy as np
import polars as pl

from morphomodes.analysis.fields import OnSphere, as_density_or_flux, grid_values, true_derivatives
from morphomodes.analysis.tables import column_name, column_units
from morphomodes.analysis.time_range import select_moment, select_series
from morphomodes.analysis.true_fields import Places, thinning
from morphomodes.core.archive import Place
from morphomodes.core.arrays import Floats, Ints
from morphomodes.core.files import whole_file
from morphomodes.core.progress import Progress, silent
from morphomodes.data.modes import Modes
from morphomodes.parameters.analysis import FieldParameters, VtkParameters

_VTK_TYPES = {"f4": "Float32", "i4": "Int32"}


def to_pyshtools(modes: Modes, parameters: FieldParameters | None = None, **options: Any) -> dict[str, Any]:
    """Each field at one time, by its name, as orthonormal `pyshtools.SHCoeffs`. `options` are `t` and `l_max`.

    `j1` and `j2` are potentials: `J = grad j1 + r x grad j2`, with the gradient on the unit sphere.
    """
    import pyshtools

    moment = select_moment(modes, FieldParameters.resolve(parameters, options))
    return {
        field.name: pyshtools.SHCoeffs.from_array(
            array, normalization="ortho", csphase=1, units=modes.units.spell(field.unit)
        )
        for field, array in zip(modes.layout, _cosine_and_sine(moment), strict=True)
    }


def write_pyshtools(modes: Modes, place: Place, parameters: FieldParameters | None = None, **options: Any) -> None:
    """Write a zip of one file per field, such as `rho.txt`, at one time. `options` are `t` and `l_max`.

    Such files cannot declare their normalisation, so they are in the one that `SHCoeffs.from_file` assumes: `4pi`,
    which is the modes over `sqrt(4 pi)`.
    """
    moment = select_moment(modes, FieldParameters.resolve(parameters, options))
    arrays = _cosine_and_sine(moment) / np.sqrt(4 * np.pi)
    degrees_and_orders = list(zip(*np.tril_indices(modes.l_max + 1), strict=True))
    with whole_file(place) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, (cosine, sine) in zip(modes.layout.names, arrays, strict=True):
            lines = [f"{l}, {m}, {cosine[l, m]:.17g}, {sine[l, m]:.17g}\n" for l, m in degrees_and_orders]
            bundle.writestr(f"{name}.txt", "".join(["# l, m, cosine, sine; normalization='4pi', csphase=1\n", *lines]))
        units = {"t": modes.units.time} | {field.name: modes.units.spell(field.unit) for field in modes.layout}
        bundle.writestr("about.json", _about(modes, units, t=float(moment.times[0])))


def _cosine_and_sine(moment: Modes) -> Floats:
    """(fields, cosine and sine, l, m)."""
    layout = moment.layout
    arrays = np.zeros((len(layout.names), 2, layout.l_max + 1, layout.l_max + 1))
    arrays[layout.fields, (layout.orders < 0).astype(int), layout.degrees, np.abs(layout.orders)] = moment.values[0]
    return arrays


def _about(modes: Modes, units: dict[str, str], **more: float) -> str:
    facts = {"name": modes.name, "simulated": modes.simulated, "radius": modes.radius, **more}
    return json.dumps(facts | {"units": units | {"radius": modes.units.length}}, indent=2)


def write_vtk(
    modes: Modes, place: Place, parameters: VtkParameters | None = None, *, progress: Progress = silent, **options: Any
) -> None:
    """Write a zip of surfaces with the fields, divergence and curl. Unpack it, and open `fields.pvd` in ParaView.

    `options` are `start`, `end`, `l_max`, `max_frames` and `rings`.
    """
    chosen = VtkParameters.resolve(parameters, options)
    frames, part = select_series(modes, chosen)
    picked = np.linspace(0, len(frames) - 1, min(len(frames), chosen.max_frames)).round().astype(int)
    mesh, index = _Mesh(chosen.rings), ElementTree.Element("VTKFile", type="Collection")
    collection = ElementTree.SubElement(index, "Collection")
    with whole_file(place) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bundle:
        for done, row in enumerate(picked):
            progress("writing surfaces", done / len(picked))
            name = f"frame_{frames[row]:05d}.vtp"
            bundle.writestr(name, mesh.file(part, row))
            ElementTree.SubElement(collection, "DataSet", timestep=repr(float(part.times[row])), file=name)
        bundle.writestr("fields.pvd", ElementTree.tostring(index, xml_declaration=True))
        names = ["t", "density", "flux", "divergence", "curl", *map(column_name, modes.further)]
        units = column_units(pl.DataFrame(schema=names), modes.units, layout=modes.layout)
        bundle.writestr("about.json", _about(modes, units))


class _Mesh:
    """A closed sphere of triangles: the south pole, the rings, then the north pole."""

    def __init__(self, rings: int) -> None:
        self.latitudes = np.linspace(-np.pi / 2, np.pi / 2, rings + 1)
        self.longitudes = np.linspace(0, 2 * np.pi, 2 * rings, endpoint=False)
        self.vertices = slice(2 * rings - 1, 2 * rings * rings + 1)  # of the whole grid, with each pole once
        self.triangles = _triangles(rings)

    def file(self, modes: Modes, frame: int) -> bytes:
        """One frame as VTK XML poly data."""
        layout, values, t = modes.layout, modes.values[frame], float(modes.times[frame])
        places = Places(modes, t, self.latitudes[:, None], self.longitudes)

        def summed(stack: Floats) -> OnSphere:
            return grid_values(stack, self.latitudes, self.longitudes, layout=layout)

        scalars, east, north = summed(
            np.vstack([values, *(as_density_or_flux(values, layout, own) for own in modes.further)])
        )
        vectors, (divergence, curl) = places.vectors(east, north), true_derivatives(places, values, summed)
        fields = {
            "density": scalars[0] * thinning(modes, t),
            "flux": vectors[0],
            "divergence": divergence,
            "curl": curl,
        }
        for row, own in enumerate(modes.further, 1):
            fields[column_name(own)] = (scalars if own.kind == "scalar" else vectors)[row]
        points = self._at_vertices(modes.surface.positions(places.directions, t))

        root = ElementTree.Element("VTKFile", type="PolyData", version="0.1", byte_order="LittleEndian")
        counts = {"NumberOfPoints": str(len(points)), "NumberOfPolys": str(len(self.triangles))}
        piece = ElementTree.SubElement(ElementTree.SubElement(root, "PolyData"), "Piece", counts)
        data = ElementTree.SubElement(piece, "PointData", Scalars="density", Vectors="flux")
        for name, field in fields.items():
            _add_array(data, name, self._at_vertices(field), "f4")
        _add_array(ElementTree.SubElement(piece, "Points"), "points", points, "f4")
        polygons = ElementTree.SubElement(piece, "Polys")
        _add_array(polygons, "connectivity", self.triangles.reshape(-1, 1), "i4")
        _add_array(polygons, "offsets", 3 * np.arange(1, len(self.triangles) + 1)[:, None], "i4")
        return bytes(ElementTree.tostring(root, xml_declaration=True))

    def _at_vertices(self, field: Floats) -> Floats:
        return field.reshape(len(self.latitudes) * len(self.longitudes), -1)[self.vertices]


def _triangles(rings: int) -> Ints:
    """Anticlockwise from outside."""
    around = 2 * rings
    vertex = np.clip(np.arange((rings + 1) * around) - (around - 1), 0, (rings - 1) * around + 1).reshape(-1, around)
    here, east = vertex, np.roll(vertex, -1, axis=1)
    lower = np.stack([here[:-1], east[:-1], east[1:]], axis=-1)[1:]
    upper = np.stack([here[:-1], east[1:], here[1:]], axis=-1)[:-1]
    return np.concatenate([lower, upper]).reshape(-1, 3)


def _add_array(parent: ElementTree.Element, name: str, rows: Floats | Ints, code: str) -> None:
    raw = rows.astype(f"<{code}").tobytes()
    attributes = {"Name": name, "type": _VTK_TYPES[code], "NumberOfComponents": str(rows.shape[1]), "format": "binary"}
    element = ElementTree.SubElement(parent, "DataArray", attributes)
    element.text = base64.b64encode(len(raw).to_bytes(4, "little") + raw).decode()
