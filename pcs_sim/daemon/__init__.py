"""The controller as a service, for years at a time, with its web page, metrics and MQTT."""

from pcs_sim.daemon.daemon import Daemon
from pcs_sim.daemon.systemd import log_as_a_service

__all__ = ["Daemon", "log_as_a_service"]
