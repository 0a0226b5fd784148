"""Reads files as people and their tools write them: photos, masks, CAMs, lists, tables, pickles and YAML."""
