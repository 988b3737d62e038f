"""A measured curve carried to standard test conditions."""

from pcs_sim.analysis.stc.diodes import Diodes, shaded
from pcs_sim.analysis.stc.power import (
    RATED_VOC_SD_K,
    ROOM_K,
    SILICON_CELL_V,
    AtStc,
    estimated_cells,
    temperature_from_voc_c,
    translate_to_stc,
)

__all__ = [
    "RATED_VOC_SD_K",
    "ROOM_K",
    "SILICON_CELL_V",
    "AtStc",
    "Diodes",
    "estimated_cells",
    "shaded",
    "temperature_from_voc_c",
    "translate_to_stc",
]
