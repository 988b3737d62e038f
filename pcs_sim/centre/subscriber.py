"""The centre's loop: take a message, store it, and only then acknowledge it."""

import logging
import time
from pathlib import Path
from typing import Any

from pcs_sim.centre.fleet import write_reports
from pcs_sim.centre.ingest import ingest, set_aside, site_folder
from pcs_sim.config import BrokerTable
from pcs_sim.errors import InputError
from pcs_sim.messaging import (
    KEEP_ALIVE_S,
    Malformed,
    Reachability,
    address,
    decode_evening,
    make_client,
    message_id,
)
from pcs_sim.system import StopFlag

log = logging.getLogger(__name__)

SESSION_S = 7 * 86400
IN_FLIGHT = 4  # The broker holds the rest, which bounds our memory.
QUIET_S, REPORT_EVERY_S = 2.0, 3600.0
FIRST_BACKOFF_S, LONGEST_BACKOFF_S = 0.5, 30.0


class Subscriber:
    def __init__(self, settings: BrokerTable, root: Path) -> None:
        self._settings, self._root = settings, root
        self._reach = Reachability(settings)
        self._client = make_client(settings, "pcs-sim-centre", manual_ack=True)
        self._client.on_connect, self._client.on_message = self._on_connect, self._on_message
        self._backoff_s = FIRST_BACKOFF_S
        self._heard_s = self._reported_s = 0.0

    def run(self, stop: StopFlag) -> None:
        connected, retry_s = False, 0.0
        while not stop.is_set:
            if connected:
                connected = self._client.loop(0.2) == 0
            elif time.monotonic() >= retry_s:
                connected = self._connect()
                retry_s = time.monotonic() + self._backoff_s
                self._backoff_s = min(2 * self._backoff_s, LONGEST_BACKOFF_S)
            else:
                time.sleep(0.1)
            now_s = time.monotonic()
            news = self._heard_s > self._reported_s and now_s - self._heard_s > QUIET_S
            if news or not self._reported_s or now_s - self._reported_s > REPORT_EVERY_S:
                self._report()
        self._client.disconnect()
        if self._heard_s > self._reported_s:
            self._report()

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
            self._reach.failed(f"cannot be reached ({error})")
            return False
        return True

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if self._reach.connected(reason):
            self._backoff_s = FIRST_BACKOFF_S
            client.subscribe(f"{self._settings.prefix}/+/evening", qos=1)

    def _on_message(self, client: Any, data: Any, message: Any) -> None:
        # Only the topic says who sent it, since only the topic is held to the broker's ACL.
        site_id, stored = message.topic.split("/")[-2], True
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
        self._heard_s = time.monotonic()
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

    def _report(self) -> None:
        self._reported_s = time.monotonic()
        try:
            write_reports(self._root, time.time())
        except InputError as error:
            log.error("the reports could not be written: %s", error)
