"""l1dist's own methods, among which `auto` chooses."""
