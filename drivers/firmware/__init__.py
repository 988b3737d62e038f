"""The rig's side, in MicroPython: no typing, dataclasses or enum, and only relative imports.

On the board this folder is /firmware. The path that handles each conversion uses small integers
alone, because anything else allocates, and the collector would then stall a pulse.
"""
