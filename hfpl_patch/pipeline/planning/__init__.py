"""From a request to concrete steps, and what they will need. Nothing here writes a file."""
