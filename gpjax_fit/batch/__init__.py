"""Many emulators at once."""
