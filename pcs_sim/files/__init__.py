"""I-V files as their owners saved them, and our own curve file."""

from pcs_sim.files.cec import cec_module
from pcs_sim.files.entry import Entry
from pcs_sim.files.explain import explain
from pcs_sim.files.grid import MOST_BYTES
from pcs_sim.files.numbers import parse_one
from pcs_sim.files.options import ReadOptions, Unreadable, read_options
from pcs_sim.files.pan import pan_module
from pcs_sim.files.read import SUFFIXES, read_data, read_file
from pcs_sim.files.statements import RANGES, checked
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
