"""The operating system's edge: users' text files, and the signals that ask us to stop."""

from pcs_sim.system.signals import StopFlag, stop_on_signals
from pcs_sim.system.textfile import encoding_of, read_bytes, read_text, write_text

__all__ = ["StopFlag", "encoding_of", "read_bytes", "read_text", "stop_on_signals", "write_text"]
