"""Bought instruments on a simulated module, with their resolution, delays and quirks.

They share no table or parser with the drivers, so that one slip cannot hide in both.
"""
