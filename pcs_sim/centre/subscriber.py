"""The centre's loop: take a message, store it, and only then acknowledge it."""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from pcs_sim.centre.ingest import ingest, note_availability, note_status, set_aside, site_folder
from pcs_sim.centre.reporter import Reporter
from pcs_sim.config import BrokerTable
from pcs_sim.errors import InputError
from pcs_sim.messaging import (
    KEEP_ALIVE_S,
    Malformed,
    Reachability,
    address,
    decode_evening,
    decode_status,
    make_client,
    message_id,
)
from pcs_sim.system import StopFlag

log = logging.getLogger(__name__)

SESSION_S = 7 * 86400
IN_FLIGHT = 4  # The broker holds the rest, which bounds our memory.
FIRST_BACKOFF_S, LONGEST_BACKOFF_S = 0.5, 30.0


class Subscriber:
    def __init__(self, settings: BrokerTable, root: Path) -> None:
        self._settings, self._root = settings, root
        self._reach = reach = Reachability(settings)
        self._client = client = make_client(settings, "pcs-sim-centre", manual_ack=True)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_disconnect = lambda _, __, ___, reason, *____: reach.disconnected(reason)
        self._backoff_s = FIRST_BACKOFF_S
        self._has_news = False

    def run(self, stop: StopFlag, set_up_logging: Callable[[], None]) -> None:
        """set_up_logging is called in the process that writes the reports."""
        connected, retry_s = False, 0.0
        with closing(Reporter(self._root, set_up_logging)) as reporter:
            while not stop.is_set:
                if connected:
                    connected = self._client.loop(0.2) == 0
                elif time.monotonic() >= retry_s:
                    connected = self._connect()
                    retry_s = time.monotonic() + self._backoff_s
                    self._backoff_s = min(2 * self._backoff_s, LONGEST_BACKOFF_S)
                else:
                    time.sleep(0.1)
                reporter.attend(self._has_news)
                self._has_news = False
            self._client.disconnect()

    def _connect(self) -> bool:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        session = Properties(PacketTypes.CONNECT)
        session.SessionExpiryInterval, session.ReceiveMaximum = SESSION_S, IN_FLIGHT
        try:
            self._client.connect(
                *address(self._settings), KEEP_ALIVE_S, clean_start=False, properties=session
            )
        except OSError as error:
            self._reach.unreachable(error)
            return False
        return True

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if self._reach.connected(reason):
            self._backoff_s = FIRST_BACKOFF_S
            # The other two are retained, so none need be queued for us while we are away.
            for subject, qos in (("evening", 1), ("status", 0), ("availability", 0)):
                client.subscribe(f"{self._settings.prefix}/+/{subject}", qos)

    def _on_message(self, client: Any, data: Any, message: Any) -> None:
        # Only the topic says who sent it, since only the topic is held to the broker's ACL.
        site_id, subject = message.topic.split("/")[-2:]
        self._has_news = True
        if subject == "evening":
            self._take_evening(client, site_id, message)
        elif message.payload:  # An empty one only clears the topic.
            self._take_word(site_id, subject, message.payload)

    def _take_word(self, site_id: str, subject: str, payload: bytes) -> None:
        try:
            if subject == "status":
                note_status(self._root, site_id, decode_status(payload))
            else:
                note_availability(self._root, site_id, payload != b"offline")
        except Exception as error:
            log.warning("site %s: its %s is not kept: %s", site_id, subject, error)

    def _take_evening(self, client: Any, site_id: str, message: Any) -> None:
        stored = True
        try:
            try:
                site_folder(self._root, site_id)
                new = ingest(self._root, site_id, *decode_evening(message.payload))
                log.info("site %s: %d new turns", site_id, new)
            except Malformed as error:
                path = set_aside(self._root, message.topic, message.payload, str(error))
                log.warning("site %s: a message is set aside as %s: %s", site_id, path.name, error)
        except Exception as error:
            # One site's damaged store must not hold up the others. With no receipt it sends again.
            log.error("site %s: not stored: %s", site_id, error)
            stored = False
        if stored:
            client.publish(
                f"{self._settings.prefix}/{site_id}/receipt", message_id(message.payload), qos=1
            )
            client.ack(message.mid, message.qos)
        else:
            self._give_back(client, message)

    def _give_back(self, client: Any, message: Any) -> None:
        """Set it aside. If even that fails, the broker keeps it."""
        try:
            set_aside(
                self._root, message.topic, message.payload, "it could not be stored; see the log"
            )
        except (OSError, InputError):
            client.disconnect()
            self._backoff_s = LONGEST_BACKOFF_S
        else:
            client.ack(message.mid, message.qos)
