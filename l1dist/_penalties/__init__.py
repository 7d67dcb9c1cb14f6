"""One penalty a file."""
