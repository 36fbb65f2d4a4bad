"""Speed and memory, measured side by side. docs/benchmarks.md has the results."""
