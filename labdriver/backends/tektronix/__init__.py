"""Tektronix AWG5208 and AWG70000, through the stock QCoDeS drivers."""
