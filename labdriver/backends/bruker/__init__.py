"""Bruker spectrometers under TopSpin."""
