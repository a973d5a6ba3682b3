"""Keeping some arithmetic in float32 while a training runs in bfloat16."""

import torch
from torch import Tensor


def full_precision(values: Tensor) -> torch.autocast:
    """Turn autocast off on the device of `values`. bfloat16's 8 bits are too few for pixels."""
    device_type = values.device.type
    if device_type == "meta":  # which autocast does not know
        device_type = "cpu"
    return torch.autocast(device_type, enabled=False)
