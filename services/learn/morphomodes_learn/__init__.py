"""The learn service: modes become matrices, cells become flows, and both make simulations."""
