"""The host's driver for a rig on a serial port."""
