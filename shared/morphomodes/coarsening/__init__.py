"""From cells to modes: harmonic sums, for the whole embryo and for halves of it, and compression in time."""
