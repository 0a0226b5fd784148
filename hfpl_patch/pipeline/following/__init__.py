"""Watches a running step: its progress, its curves, its log, and whether it hangs."""
