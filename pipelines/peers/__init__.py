"""How each other package is called."""
