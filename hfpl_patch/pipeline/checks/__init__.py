"""All that is looked at before the first step."""
