"""What the user should know about the experiment. A check only looks, and docs/checks.md explains each code."""
