"""The trip, the hold and the lock-out, kept in flash to outlast a reset or a power cut."""

import json
import os

NO_SUCH_FILE = 2
DAMAGED = "the record of a trip or hold is damaged"
LOCKED_OUT = "it is locked out"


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
        self.trip, self.hold, self.locked, self.saved = "", False, False, True
        try:
            text = flash.read()
            if text is not None:
                record = json.loads(text)
                self.trip, self.hold = str(record["trip"]), bool(record["hold"])
                self.locked = bool(record.get("locked"))
        except (OSError, ValueError, KeyError, TypeError):  # The power may have failed in a write.
            self.trip = DAMAGED

    def bar(self) -> str:
        """Why nothing may close, if that is so."""
        return LOCKED_OUT if self.locked else self.trip

    def keep(self, trip: str, hold: bool, locked: "bool | None" = None) -> None:
        """Flash is slow and wears out, so only a change is written. Open the contacts first."""
        locked = self.locked if locked is None else locked
        hold = hold or locked  # Which older firmware knows too.
        if self.saved and (trip, hold, locked) == (self.trip, self.hold, self.locked):
            return
        self.trip, self.hold, self.locked = trip, hold, locked
        record = {"trip": trip, "hold": hold, "locked": locked}
        try:
            self._flash.write(json.dumps(record) if trip or hold else None)
            self.saved = True
        except OSError:
            self.saved = False
