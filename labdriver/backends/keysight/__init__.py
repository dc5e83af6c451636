"""Keysight 33500B and 33600A, through an extension of the QCoDeS drivers."""
