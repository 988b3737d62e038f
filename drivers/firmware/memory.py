"""The trip and the hold, kept in flash so that neither a reset nor a power cut undoes them."""

import json
import os

NO_SUCH_FILE = 2
DAMAGED = "the record of a trip or hold is damaged"


class Flash:
    """One small file, which is absent while there is nothing to keep."""

    def __init__(self, path: str) -> None:
        self._path = path

    def read(self) -> "str | None":
        try:
            with open(self._path) as file:
                return file.read()
        except OSError as error:
            if error.errno != NO_SUCH_FILE:
                raise
        return None

    def write(self, text: "str | None") -> None:
        if text is not None:
            with open(self._path, "w") as file:
                file.write(text)
            return
        try:
            os.remove(self._path)
        except OSError as error:
            if error.errno != NO_SUCH_FILE:
                raise


class Memory:
    """What is set here holds at once. saved says whether it would outlast a reset as well."""

    def __init__(self, flash: Flash) -> None:
        self._flash = flash
        self.trip, self.hold, self.saved = "", False, True
        try:
            text = flash.read()
            if text is not None:
                record = json.loads(text)
                self.trip, self.hold = str(record["trip"]), bool(record["hold"])
        except (OSError, ValueError, KeyError, TypeError):  # The power may have failed in a write.
            self.trip = DAMAGED

    def keep(self, trip: str, hold: bool) -> None:
        """Flash is slow and wears out, so only a change is written. Open the contacts first."""
        if self.saved and (trip, hold) == (self.trip, self.hold):
            return
        self.trip, self.hold = trip, hold
        try:
            self._flash.write(json.dumps({"trip": trip, "hold": hold}) if trip or hold else None)
            self.saved = True
        except OSError:
            self.saved = False
