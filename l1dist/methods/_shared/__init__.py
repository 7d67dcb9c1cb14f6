"""What several published methods have in common."""
