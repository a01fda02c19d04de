"""The CPC step on the hypnodensity encoder. Like ours, it encodes each epoch once."""

import torch
from torch import Tensor
from torch.nn import functional

from experiments.throughput.twins import parts
from experiments.throughput.twins.parts import Batches, Twin
from sleepjax.methods.generalize.cpc import CPC
from sleepjax.methods.state import Model


class Predictive(Twin):
    def __init__(self, model: Model, method: CPC) -> None:
        super().__init__()
        network, self.method = model.network, method
        self.encoder = parts.conv_blocks(network.encoder.stack.blocks, network.spec.shape[0])
        self.ahead = parts.linear(model.heads["ahead"])
        self.optimizer = parts.adam(self.parameters(), method.encoder)

    def loss(self, batches: Batches) -> Tensor:
        method, x = self.method, batches["windows"]["x"]
        z = parts.time_mean(self.encoder(parts.image(x))).unflatten(0, (method.nights, -1))
        nights, n, _ = z.shape
        scores = self.ahead(z).view(nights, n * method.horizon, -1) @ z.mT
        scores = scores.view(nights, n, method.horizon, n)
        anchor, distance = torch.arange(n)[:, None], torch.arange(1, method.horizon + 1)
        if method.negatives is None:
            beyond = torch.arange(n - method.length).expand(*scores.shape[:3], -1)
        else:
            beyond = torch.randint(n - method.length, (*scores.shape[:3], method.negatives))
        negatives = (anchor // method.length + 1)[..., None] * method.length + beyond
        positives = (anchor + distance)[..., None].expand(nights, -1, -1, -1)
        candidates = scores.gather(3, torch.cat([positives, negatives], 3) % n)
        inside = (anchor % method.length + distance < method.length).expand(nights, -1, -1)
        losses = -functional.log_softmax(candidates, 3)[..., 0] * inside
        return (losses.sum((0, 1)) / inside.sum((0, 1))).mean()
