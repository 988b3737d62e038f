"""The controller: it drives the HAL through the interlock and produces raw captures."""
