"""What the emulators share: a line to serve on, and faults to inject."""
