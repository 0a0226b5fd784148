"""YAML into typed models, with errors that give the line."""
