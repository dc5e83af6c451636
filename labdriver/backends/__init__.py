"""One folder for each family of instruments, with its program, driver and emulator."""
