"""Checkouts of the upstream repositories: fetch a pin, then apply, revert, refresh and check its series, or move it."""
