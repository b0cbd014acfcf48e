"""The surface that the cells lie on, fitted to all frames together: a sphere, an ellipsoid, or a free shape."""
