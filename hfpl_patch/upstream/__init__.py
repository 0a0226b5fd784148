"""The patch engine: fetch a pin, then apply, revert, refresh and check its series, or move it."""
