"""Backends behind the HAL."""
