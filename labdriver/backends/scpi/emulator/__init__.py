"""The parts of a simulated SCPI instrument: parser, commands, playback and loopback server."""
