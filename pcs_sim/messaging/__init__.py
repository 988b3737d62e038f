"""MQTT for the daemon and the centre: the connection, and the message that holds an evening."""

from pcs_sim.messaging.broker import KEEP_ALIVE_S, Reachability, address, make_client
from pcs_sim.messaging.message import (
    Malformed,
    SentTurn,
    check_times,
    decode_evening,
    encode_evening,
    message_id,
)

__all__ = [
    "KEEP_ALIVE_S",
    "Malformed",
    "Reachability",
    "SentTurn",
    "address",
    "check_times",
    "decode_evening",
    "encode_evening",
    "make_client",
    "message_id",
]
