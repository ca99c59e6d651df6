"""Seeded recipes for the files that the zoo ships. Training needs the `train` extra."""
