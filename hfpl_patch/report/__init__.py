"""The workspace's runs as tables, figures and one HTML page."""
