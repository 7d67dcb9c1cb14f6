"""One command for each part of docs/benchmarks.md."""
