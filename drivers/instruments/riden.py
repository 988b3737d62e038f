"""Riden's RD60xx supplies: Modbus RTU, framed by pymodbus."""

import logging

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, WriteSingleRegisterRequest

from drivers.instruments.link import BadReply, InstrumentLink, twice
from drivers.instruments.supply import Supply
from hal import HalError
from hal.instrument import Corner, InstrumentKind, Model

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # Its complaints become our errors.

ADDRESS = 1
SET_V, SET_A, OUT_V, OUT_A, IN_V, TRIP, OUTPUT, RANGE = 8, 9, 10, 11, 14, 16, 18, 20
# Register 0: name, amperes, volts a count, amperes a count. Neighbouring codes differ tenfold in
# their scales, and reading back cannot show that. So a code is here only if its scales are sure.
MODELS = {
    60061: ("RD6006", 6, 0.01, 0.001),
    60062: ("RD6006", 6, 0.01, 0.001),
    60065: ("RD6006P", 6, 0.001, 0.0001),
    60066: ("RK6006", 6, 0.01, 0.001),
    60121: ("RD6012", 12, 0.01, 0.01),
    60125: ("RD6012P", 12, 0.001, 0.001),
    60181: ("RD6018", 18, 0.01, 0.01),
    60241: ("RD6024", 24, 0.01, 0.01),
}
MOST_V = 60.0
INPUT_RATIO, DROP_V = 1.1, 1.5  # It steps down, and reaches about its input / 1.1 − 1.5 V.
NEAR_CEILING_RATIO = 0.9  # Since that rule is rough.


class Riden(Supply):
    _settle_s = 0.5

    def __init__(self, link: InstrumentLink) -> None:
        super().__init__(link)
        self._framer = FramerRTU(DecodePDU(False))
        self._heard = b""

    def connect(self) -> Model:
        self._link.port.open()
        try:
            code, high, low = self._registers(0, 3)
        except BadReply:
            raise self._link.stranger("riden", self._heard) from None
        if code not in MODELS:
            raise self._link.unknown_model(f"Modbus device {code}")
        name, most_a, step_v, step_a = MODELS[code]
        if name == "RD6012P" and self._registers(RANGE, 1) == [0]:
            most_a, step_a = 6, 0.0001
        if name.endswith("P"):
            self._settle_s = 1.0
        self._model = Model(
            f"Riden {name}",
            InstrumentKind.SUPPLY,
            (Corner(self._ceiling_v(), most_a),),
            step_v,
            step_a,
            str(high << 16 | low),
        )
        return self._model

    def _ceiling_v(self) -> float:
        input_v = self._registers(IN_V, 1)[0] / 100
        return min(MOST_V, max(input_v / INPUT_RATIO - DROP_V, 0.0)) if input_v else MOST_V

    def _is_at_ceiling(self, voltage_v: float) -> bool:
        return voltage_v >= NEAR_CEILING_RATIO * self._ceiling_v()  # Its input sags under load.

    def _current_limit_a(self) -> float:
        return self._registers(SET_A, 1)[0] * self._model.step_a

    def _set_voltage(self, voltage_v: float) -> float:
        return self._write(SET_V, round(voltage_v / self._model.step_v)) * self._model.step_v

    def _set_current(self, current_a: float) -> float:
        return self._write(SET_A, round(current_a / self._model.step_a)) * self._model.step_a

    def _switch(self, on: bool) -> bool:
        return bool(self._write(OUTPUT, int(on)))

    def _read(self) -> tuple[float, float]:
        found = dict(enumerate(self._registers(OUT_V, OUTPUT - OUT_V + 1), OUT_V))
        if self._is_on and not found[OUTPUT]:
            cause = {1: "over-voltage", 2: "over-current"}.get(found[TRIP])
            raise HalError(
                f"the {self._model.name} has switched its output off"
                + (f": its {cause} protection tripped; raise that on its panel" if cause else "")
            )
        return found[OUT_V] * self._model.step_v, found[OUT_A] * self._model.step_a

    def _write(self, register: int, value: int) -> int:
        request = WriteSingleRegisterRequest(address=register, registers=[value], dev_id=ADDRESS)
        twice(lambda: self._exchange(request, 1))
        return self._registers(register, 1)[0]

    def _registers(self, first: int, count: int) -> list[int]:
        request = ReadHoldingRegistersRequest(address=first, count=count, dev_id=ADDRESS)
        return twice(lambda: self._exchange(request, count))

    def _exchange(self, request: ModbusPDU, count: int) -> list[int]:
        self._link.drain()
        self._link.port.write(self._framer.buildFrame(request))
        self._heard = self._link.read(self._decoded, 1.0)
        reply, asked = self._decoded(self._heard), f"a request for register {request.address}"
        if reply and reply.isError():
            raise HalError(
                f"{self._link.port.name}: {asked} was refused with Modbus exception "
                f"{reply.exception_code}; is this a Riden RD60xx?"
            )
        if not (
            reply and reply.function_code == request.function_code and len(reply.registers) == count
        ):
            raise self._link.bad_reply(asked, self._heard)
        return list(reply.registers)

    def _decoded(self, data: bytes) -> ModbusPDU | None:
        try:
            return self._framer.handleFrame(data[: FramerRTU.MAX_SIZE], ADDRESS, 0)[1]
        except ModbusException:
            return None
