"""The states and the switches' positions, for a reader who does not know the circuit."""

STATES = {
    "self_test": "Each relay, the sensors, the capacitor and the source are tried.",
    "restoring": "The switches are checked and the array is put back on the inverter.",
    "night": "The controller waits for enough light to run the inverter.",
    "monitor": "The light is dim. If it stays so and a diagnosis is due, the turns begin.",
    "generating": "The inverter exports, and tracks the maximum power.",
    "prepare": "The sensors' zero, the string's open-circuit voltage and its current are read.",
    "voltage_flow": "Capacitor and source push amps backwards, which shows series resistance.",
    "current_flow": "The string charges the empty capacitor, which shows leakage.",
    "second_look": "The current is read again, which shows how fast the light is fading.",
    "bypass_flow": "The reversed source drives current through the bypass diodes.",
    "diagnose": "The captures are stored. Each string is judged once all have had their turn.",
    "daylight": "In afternoon light the string charges the capacitor, which shows weak cells.",
    "fault": "A hardware fault is latched. Generation is stopped until a person clears it.",
}
POSITIONS = {
    "sw1": {"a": "capacitor", "b": "string"},
    "sw3": {
        "o": "generate",
        "a": "drive",
        "b1": "discharge",
        "b2": "charge",
        "r": "reverse",
        "c": "neutral",
    },
}
