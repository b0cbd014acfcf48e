import morphomodes.studies.distances
import morphomodes.studies.overlay

from .choice.choose import choose_parameters as choose_parameters
from .choice.study import ParameterStudy as ParameterStudy
from .defects.correlation import curl_correlation as curl_correlation
from .defects.find import find_defects as find_defects
from .defects.queries import Page as Page
from .defects.queries import defect_counts as defect_counts
from .defects.queries import defect_events as defect_events
from .defects.queries import defect_tracks as defect_tracks
from .defects.queries import query_defects as query_defects
from .division import turnover as turnover
from .division import turnover_map as turnover_map
from .exports import to_pyshtools as to_pyshtools
from .exports import write_pyshtools as write_pyshtools
from .exports import write_vtk as write_vtk
from .fields import field_grid as field_grid
from .fields import field_points as field_points
from .fields import field_values as field_values
from .fields import grid_values as grid_values
from .flow.deformation import flow_field as flow_field
from .flow.fates import flow_fate_cells as flow_fate_cells
from .flow.fates import flow_fates as flow_fates
from .flow.lines import flow_lines as flow_lines
from .flow.parts import flow_dispersal as flow_dispersal
from .flow.parts import flow_matrix as flow_matrix
from .flow.parts import flow_programs as flow_programs
from .flow.parts import flow_slip as flow_slip
from .flow.rates import flow_rates as flow_rates
from .for_napari.write import write_napari as write_napari
from .greens import kernel_profiles as kernel_profiles
from .greens import kernel_values as kernel_values
from .greens import kernels_at as kernels_at
from .power import observables as observables
from .power import spectra as spectra
from .shape import shape_measures as shape_measures
from .shape import shape_modes as shape_modes
from .signals import signal_drift as signal_drift
from .symmetry import symmetry_events as symmetry_events
from .tables import MEDIA_TYPES as MEDIA_TYPES
from .tables import column_units as column_units
from .tables import encode_table as encode_table

embryo_distances = morphomodes.studies.distances.embryo_distances
overlay_embryos = morphomodes.studies.overlay.overlay_embryos
