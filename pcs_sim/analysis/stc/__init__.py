"""A measured curve carried to standard test conditions."""

from pcs_sim.analysis.stc.diodes import Diodes, shaded
from pcs_sim.analysis.stc.power import (
    GOOD_LIGHT,
    LEAST_STATED_W_M2,
    NEAR_FULL_SUN,
    RATED_VOC_SD_K,
    ROOM_K,
    SHALLOW_STEP,
    SILICON_CELL_V,
    AtStc,
    estimated_cells,
    isc_at_stc_a,
    suns_of,
    temperature_from_voc_c,
    translate_to_stc,
)

__all__ = [
    "GOOD_LIGHT",
    "LEAST_STATED_W_M2",
    "NEAR_FULL_SUN",
    "RATED_VOC_SD_K",
    "ROOM_K",
    "SHALLOW_STEP",
    "SILICON_CELL_V",
    "AtStc",
    "Diodes",
    "estimated_cells",
    "isc_at_stc_a",
    "shaded",
    "suns_of",
    "temperature_from_voc_c",
    "translate_to_stc",
]
