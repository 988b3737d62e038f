"""The rig's side, in MicroPython: no typing, dataclasses or enum, and only relative imports.

On the board this folder is /firmware. What runs between two conversions of a capture must not
allocate, since the collector takes milliseconds. So it uses small integers alone, and functions
of few locals: MicroPython takes a frame of over 11 words from the heap.
"""
