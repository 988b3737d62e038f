"""I-V files as their owners saved them, and our own curve file.

read.py leads a file through grids/, tables/ and curves/, or through a reader in formats/.
"""

from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.numbers import parse_one
from pcs_sim.files.curves.entry import Entry
from pcs_sim.files.datasheets.cec import cec_module
from pcs_sim.files.datasheets.pan import pan_module
from pcs_sim.files.explain import explain
from pcs_sim.files.facts.statements import RANGES, checked
from pcs_sim.files.grids.grid import MOST_BYTES
from pcs_sim.files.options import ReadOptions, read_options
from pcs_sim.files.read import SUFFIXES, read_data, read_file
from pcs_sim.files.write import write_curve, write_evening

__all__ = [
    "MOST_BYTES",
    "RANGES",
    "SUFFIXES",
    "Entry",
    "ReadOptions",
    "Unreadable",
    "cec_module",
    "checked",
    "explain",
    "pan_module",
    "parse_one",
    "read_data",
    "read_file",
    "read_options",
    "write_curve",
    "write_evening",
]
