"""A string's result as users get it: the JSON keys, and the words for people."""

from pcs_sim.results import phrases
from pcs_sim.results.phrases import printable, title
from pcs_sim.results.result import Result, make_result
from pcs_sim.results.wording import TITLES, note_text

__all__ = ["TITLES", "Result", "make_result", "note_text", "phrases", "printable", "title"]
