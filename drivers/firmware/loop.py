"""The one loop that reads the converter, checks the limits, draws a pulse and fills a capture.

It is one flat viper function on the chip's registers, because a call of a Python function costs
10 to 20 µs of the 250 between two conversions. Viper's integers are the machine's 32 bits, it
allocates nothing, and older MicroPythons give it no unary operators and no jump beyond 2 kB.
"""

import sys

if sys.implementation.name != "micropython":
    from .desktop import const, micropython, ptr32

# The words of `state`. The board sets these: two register numbers, then masks of pins.
SET = const(0)
CLEAR = const(1)
READY = const(2)
STOP = const(3)
ADC_SELECT = const(4)
DAC_SELECT = const(5)
ENABLE = const(6)
# The limits in counts, and whether the last conversion was a bad one.
MOST_VOLTAGE = const(7)
MOST_CURRENT = const(8)
WAS_BAD = const(9)
# The latest conversion.
NOW_US = const(10)
VOLTAGE = const(11)
CURRENT = const(12)
# A capture runs while SAMPLES is above 0. It begins when SLOT is −1.
SAMPLES = const(13)
INTERVAL_US = const(14)
ORIGIN_US = const(15)
SLOT = const(16)
_TAKEN = const(17)
_VOLTAGE_SUM = const(18)
_CURRENT_SUM = const(19)
# The next call fires a pulse if PULSE_US is above 0.
PULSE_US = const(20)
START_CODE = const(21)
RISE_CODE = const(22)
# Then come the 12 steps of reading a frame, and the CRC's table.
_FRAME = const(23)
CRC_TABLE = const(35)

# Why a call ended early.
STOPPED = const(1)
SILENT = const(2)
CORRUPT = const(3)
WAS_RESET = const(4)
OVER_VOLTAGE = const(5)
OVER_CURRENT = const(6)

MISSED = const(-536870912)  # −2²⁹, in place of a sample that the loop came too late for.
CONVERSION_US = const(250)
TICKS_MASK = const(0x3FFFFFFF)  # Times wrap here, so that they stay small integers outside.
_HALF_US = const(125)
_STALE_US = const(490)  # By then a second conversion may have come.
_PATIENCE_US = const(5000)
_LIVE_PATIENCE_US = const(750)
_EDGE = const(93)  # 1.5 ms in units of 16 µs: slow enough for the conversions to show it.

# Registers, as numbers of words, and the SPI's status bits. Both chips have these in common.
_PINS = const(1)
_RAW_US = const(10)
_DATA = const(2)
_STATUS = const(3)
_RECEIVED = const(4)
_BUSY = const(16)


@micropython.viper
def convert(
    state: ptr32, sio: ptr32, adc: ptr32, dac: ptr32, timer: ptr32, counts: ptr32, left: int
) -> int:
    """Handle `left` conversions, or fewer if a capture ends, but always a whole pulse.

    Return why it ended early, or 0. The source is then off.
    """
    mask = TICKS_MASK
    high = state[SET]
    low = state[CLEAR]
    last = state[NOW_US]
    span = state[PULSE_US]
    state[PULSE_US] = 0
    fired = -1
    patience = _PATIENCE_US
    cause = stale = word = 0
    while left > 0 or span:
        since = (timer[_RAW_US] - last) & mask
        if since >= _STALE_US:
            stale = 2  # The chip holds two conversions, and their time is not known.
        pins = sio[_PINS]
        if stale:
            pass
        elif pins & state[READY]:
            while pins & state[READY] and since < patience:
                since = (timer[_RAW_US] - last) & mask
                pins = sio[_PINS]  # After the time, so that an interrupt is not taken for silence.
            if pins & state[READY]:
                cause = SILENT
                break
        elif since > CONVERSION_US:  # It came while we were away.
            since = CONVERSION_US
        last = (last + since) & mask

        # Four words of three bytes: status, voltage, current and CRC.
        sio[low] = state[ADC_SELECT]
        adc[_DATA] = 0
        crc = 0xFFFF
        k = _FRAME
        while k < CRC_TABLE:
            while adc[_STATUS] & _RECEIVED == 0:
                pass
            byte = adc[_DATA]
            if k < CRC_TABLE - 1:  # The next byte travels while this one is worked on.
                adc[_DATA] = 0
            crc = ((crc & 255) << 8) ^ state[((crc >> 8) ^ byte) + CRC_TABLE]
            word = ((word & 0xFFFF) << 8) | byte
            state[k] = word
            k += 1
        sio[high] = state[ADC_SELECT]
        if stale:
            stale -= 1
            continue
        left -= 1

        bad = 0
        if crc:  # Run on through the chip's own CRC, a sound frame leaves 0.
            bad = CORRUPT
        elif state[_FRAME] & 7 != 1:  # 24-bit words, and no reset since the set-up.
            bad = WAS_RESET
        else:
            voltage = ((state[_FRAME + 5] >> 4) ^ 0x80000) - 0x80000
            current = ((state[_FRAME + 8] >> 4) ^ 0x80000) - 0x80000
            state[VOLTAGE] = voltage
            state[CURRENT] = current
            # One of each pair is negative when the value is beyond its limit.
            if (state[MOST_CURRENT] - current) | (state[MOST_CURRENT] + current) < 0:
                bad = OVER_CURRENT
            if (state[MOST_VOLTAGE] - voltage) | (state[MOST_VOLTAGE] + voltage) < 0:
                bad = OVER_VOLTAGE
            if state[SAMPLES]:
                k = state[SLOT]
                if k < 0:
                    state[ORIGIN_US] = last
                slot = (((last - state[ORIGIN_US]) & mask) + _HALF_US) // state[INTERVAL_US]
                while k < slot and state[SAMPLES]:
                    k += 1
                    counts[k << 1] = MISSED
                    counts[(k << 1) + 1] = MISSED
                    state[_TAKEN] = 0
                    state[_VOLTAGE_SUM] = 0
                    state[_CURRENT_SUM] = 0
                    if k == state[SAMPLES]:
                        state[SAMPLES] = 0
                        left = 0
                state[SLOT] = k
                state[_TAKEN] = state[_TAKEN] + 1
                state[_VOLTAGE_SUM] = state[_VOLTAGE_SUM] + voltage
                state[_CURRENT_SUM] = state[_CURRENT_SUM] + current
                # The mean of under half of a sample's conversions belongs to another time.
                if state[_TAKEN] * (2 * CONVERSION_US) >= state[INTERVAL_US]:
                    counts[k << 1] = state[_VOLTAGE_SUM] // state[_TAKEN]
                    counts[(k << 1) + 1] = state[_CURRENT_SUM] // state[_TAKEN]

        if pins & state[STOP]:
            cause = STOPPED
            break
        if bad and state[WAS_BAD]:  # One alone may be a contact's bounce.
            cause = bad
            break
        state[WAS_BAD] = bad

        if span:
            if fired < 0:
                if bad:
                    continue
                fired = last
                patience = _LIVE_PATIENCE_US
            since = (last - fired) & mask
            word = 0
            if since + _HALF_US >= span:
                sio[low] = state[ENABLE]
                span = 0
            else:
                k = since >> 4
                word = state[START_CODE] + state[RISE_CODE] * k // (span >> 4)
                k += CONVERSION_US >> 4
                if k < _EDGE:
                    word = word * k // _EDGE
            sio[low] = state[DAC_SELECT]
            dac[_DATA] = (word >> 8) | 0x30  # Output A, active, at a gain of 1.
            dac[_DATA] = word & 255
            while dac[_STATUS] & _BUSY:
                pass
            word = dac[_DATA]  # The next transfer on this bus must find the FIFO empty.
            word = dac[_DATA]
            sio[high] = state[DAC_SELECT]
            if span:
                sio[high] = state[ENABLE]
    sio[low] = state[ENABLE]
    state[NOW_US] = last
    return cause
