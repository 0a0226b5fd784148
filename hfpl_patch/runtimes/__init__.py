"""Where a step's process runs. Each runtime implements `base.Runtime`."""
