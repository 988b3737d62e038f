"""The controller as a service, for years at a time, with its web page, metrics and MQTT."""

from pcs_sim.daemon.daemon import Daemon, note_failed_start
from pcs_sim.daemon.systemd import has_journal, log_as_a_service

__all__ = ["Daemon", "has_journal", "log_as_a_service", "note_failed_start"]
