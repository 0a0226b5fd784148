"""From a request to verified results: settings, plan, working directories, runner."""
