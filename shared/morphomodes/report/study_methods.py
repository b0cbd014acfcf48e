"""The methods paragraph of a study."""

import numpy as np

from morphomodes.core.units import amount
from morphomodes.core.version import __version__
from morphomodes.figures.wording import counted, number, period, span, surface_name
from morphomodes.studies.answer import listed
from morphomodes.studies.comparison import LATITUDES, LONGITUDES
from morphomodes.studies.result import StudyResult


def study_methods(study: StudyResult) -> str:
    embryos, comparison = [each.embryo for each in study._embryos], study._comparison
    sizes = [f"{name} (n = {size})" for name, size in zip(study.groups, np.bincount(comparison.group), strict=True)]
    surfaces, common = sorted({surface_name(each.modes) for each in embryos}), study._embryos[0].common
    given = any(each.label.dorsal or each.label.body_axis for each in embryos)
    first, last = (float(f"{t:.3g}") for t in study.edges[[0, -1]])
    kind = "Simulated embryos" if all(each.modes.simulated for each in embryos) else "Embryos"
    midline = "dorsal" if comparison.measured.one_sided else "nearer"
    sentences = [
        f"{kind} of {listed(sizes)}, with "
        f"{span([len(each.modes.times) for each in embryos])} frames each, were analysed with morphomodes "
        f"{__version__}, which builds on Romeo et al. (2021).",
        f"Each embryo's cells were projected onto {' or '.join(surfaces)}. Their density and flux were expanded in "
        f"spherical harmonics up to degree {common.l_max}, and a smooth velocity field was fitted to their tracks.",
        "Without regard to its group, each embryo was aligned in rotation, size, start and pace to the mean of the "
        f"others, by its density, flux and shape{' and the body axes that were given' * given}.",
        f"Pace, delay and radius aside, measures were taken at the mean pace and the mean radius "
        f"({amount(number(study.atlas.radius), study.units.length)}), as means over the cells "
        f"{period(first, last, study.units)}, which all recordings cover.",
        f"Convergence is the speed around the body axis towards the {midline} midline.",
    ]
    return " ".join(sentences + _testing(study) if len(study.groups) > 1 else sentences)


def _testing(study: StudyResult) -> list[str]:
    design, batches = study._comparison.design, study.embryos["batch"].n_unique()
    tried = len(design.arrangements)
    ways = f"all {tried:,} ways" if tried == design.count else f"{tried - 1:,} random ways (seed {design.seed})"
    return [
        "The embryo was the unit of every test. Labels were permuted"
        f"{f' within {batches} batches' * (batches > 1)} in {ways}.",
        "The overall test is Fisher's combination, itself permuted, of tests of the density map, the velocity map and "
        "the measures, without timing and size.",
        f"The {counted(study.tests['measure'].n_unique(), 'measure')} formed one family of two-sided tests, and the "
        f"maps ({len(LATITUDES) * len(LONGITUDES)} patches of equal area in {len(study.edges) - 1} periods) another. "
        "The family-wise error of each was controlled by Westfall and Young's step-down method"
        f"{', and by the Bonferroni correction over the groups' * (len(study.groups) > 2)}.",
        f"Intervals are Student's at 95%{', with a term for each batch' * (batches > 1)}, and are not adjusted.",
    ]
