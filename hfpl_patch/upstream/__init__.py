"""The patch engine: fetch a pin, then apply, inspect, revert and check its series."""
