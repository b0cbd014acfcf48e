"""Tracks, fates and velocities as files that napari lays over the images."""
