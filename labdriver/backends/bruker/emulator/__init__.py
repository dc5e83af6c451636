"""A simulated spectrometer, which knows only the files and parameters that it is given."""
