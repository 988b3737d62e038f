"""The keys of the meta table, beside "site". They are part of the store's format."""

CALIBRATION = "calibration"  # By the rig's serial number.
DIAGNOSE_AFTER = "diagnose_after_turn"  # Strings whose last turn is not above this are due.
FAULT = "fault"  # The cause of a latched fault, until an operator clears it.
FIRST_RUN = "first_run_s"
SENT_EVENING = "sent_evening"  # The last that a centre has confirmed.
SENT_RESULT = "sent_result"  # The last that the broker has confirmed.
SIMULATION = "simulation"  # Its seed, and how far it has come.
SIMULATION_CONFIG = "simulation_config"
STATE = "state"  # The controller's, as of its last lasting change.
