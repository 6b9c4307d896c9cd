"""Emulators and checkpoints on disk."""
