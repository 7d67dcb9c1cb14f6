"""The five papers, a module or a package each."""
