"""What changed: tests and their error rates."""
