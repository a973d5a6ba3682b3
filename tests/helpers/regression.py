"""A linear regression with a known solution, for testing the training loop."""

import torch
from torch import nn

TRUE_WEIGHT = torch.tensor([[1.0, -2.0, 0.5], [0.0, 1.0, 3.0]])


def regression(change_loss=lambda step, loss: loss):
    """Return a fresh model and its objective. `change_loss` can watch or spoil each step's loss."""
    torch.manual_seed(1)
    model = nn.Linear(3, 2)

    def objective(step, share):
        inputs = share(torch.randn(share.count, 3))
        loss = (model(inputs) - inputs @ TRUE_WEIGHT.T).square().mean()
        return {"loss": change_loss(step, loss)}

    return model, objective
