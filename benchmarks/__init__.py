"""Each part of flexbus beside a baseline, in one run. See docs/performance.md."""
