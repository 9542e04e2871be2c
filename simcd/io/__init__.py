"""Readers, and the formats of saved fits and checkpoints."""
