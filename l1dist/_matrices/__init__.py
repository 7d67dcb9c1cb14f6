"""One protocol over every kind of matrix."""
