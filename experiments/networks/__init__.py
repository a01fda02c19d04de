"""Every waveform network, trained the same way on the same people."""
