"""One run, from its request to its verified results. docs/architecture.md follows it through these packages."""
