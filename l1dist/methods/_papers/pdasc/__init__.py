"""Fan, Jiao and Lu: primal-dual active sets with continuation."""
