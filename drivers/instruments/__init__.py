"""Drivers for bought instruments, each an hal.instrument.Instrument, and their emulators."""
