"""A connection to an MQTT broker, for the daemon and for the centre."""

import logging
import os
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pcs_sim.config import BrokerTable
from pcs_sim.errors import InputError
from pcs_sim.system import read_text

if TYPE_CHECKING:
    from paho.mqtt.client import Client

log = logging.getLogger(__name__)

KEEP_ALIVE_S = 60


def make_client(settings: BrokerTable, client_id: str, manual_ack: bool = False) -> "Client":
    """Not yet connected. The password goes to paho and nowhere else."""
    try:
        from paho.mqtt.client import Client, MQTTv5
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise InputError("MQTT needs the extra: pip install 'pcs-sim[mqtt]'") from None
    # Only in MQTT 5 does a broker say that it has refused a message.
    client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5, manual_ack=manual_ack)
    password = os.environ.get("PCS_SIM_MQTT_PASSWORD")
    if settings.password_file:
        password = read_text(Path(settings.password_file), 4096).rstrip("\n")
    if username := settings.username or os.environ.get("PCS_SIM_MQTT_USERNAME"):
        client.username_pw_set(username, password)
    if settings.tls:
        try:
            client.tls_set_context(ssl.create_default_context(cafile=settings.ca_file))
        except OSError as error:
            raise InputError(f"{settings.ca_file}: not a usable certificate ({error})") from None
    client.reconnect_delay_set(1, 30)
    return client


def address(settings: BrokerTable) -> tuple[str, int]:
    return settings.host, settings.port or (8883 if settings.tls else 1883)


class Reachability:
    """Logs a broker's going and coming once each, not at every attempt."""

    def __init__(self, settings: BrokerTable) -> None:
        self._name = "{}:{}".format(*address(settings))
        self._trouble: str | None = ""

    def connected(self, reason: Any) -> bool:
        if reason.is_failure:
            self.failed(f"refuses us: {reason}")
            return False
        log.info("connected to the broker at %s", self._name)
        self._trouble = None
        return True

    def failed(self, why: str = "cannot be reached, or its certificate is not trusted") -> None:
        if why != self._trouble:
            log.warning("the broker at %s %s; trying again", self._name, why)
        self._trouble = why
