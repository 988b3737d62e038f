"""The diagnosis centre [0073]: many sites, each in a store of its own."""

from pcs_sim.centre.fleet import ranked, troubled, write_reports
from pcs_sim.centre.imports import import_file
from pcs_sim.centre.subscriber import Subscriber

__all__ = ["Subscriber", "import_file", "ranked", "troubled", "write_reports"]
