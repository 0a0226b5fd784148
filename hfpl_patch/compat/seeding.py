"""Seeding for scripts that have none, or a fixed one."""

import os
import random


def seed() -> None:
    """Seed every generator with HFPL_SEED, if it is set."""
    # Imported late: importing torch calls this function.
    import numpy as np
    import torch

    if "HFPL_SEED" in os.environ:
        value = int(os.environ["HFPL_SEED"])
        random.seed(value)
        np.random.seed(value)
        torch.manual_seed(value)
        torch.backends.cudnn.deterministic = True
