"""The ``ada-pseudo`` step on SeqSleepNet.

PyTorch has no LSTM with recurrent batch norm, so the cell is written out. Both directions share
each product, and arrays are (..., directions × features, n), which native batch norm reads as is.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from experiments.throughput.twins import parts
from experiments.throughput.twins.adast import Discriminator
from experiments.throughput.twins.parts import Batches, Twin, linear, parameter, tensor
from sleepjax.methods.adapt.ada import ADAPseudo
from sleepjax.methods.state import Model
from sleepjax.networks.layers.spectrogram import fft_size, triangles


class Recurrence(Twin):
    # Compiling the cell, not the unrolled loop, is PyTorch's advice for repeated regions.
    regions = ("project", "cell", "join")

    def __init__(self, recurrence: Any) -> None:
        super().__init__()
        lstm, self.rate = recurrence.lstm, recurrence.rate
        self.momentum = 1 - lstm.input_moments.momentum
        self.input = nn.Parameter(torch.stack([tensor(each.kernel).T for each in lstm.inputs]))
        self.recurrent = nn.Parameter(tensor(lstm.recurrent).mT.contiguous())
        names = "input_scale", "state_scale", "cell_scale", "bias", "cell_bias"
        self.affine = nn.ParameterDict({n: tensor(getattr(lstm, n)).flatten() for n in names})
        self.input_moments, state, cell = (
            (tensor(each.mean).flatten(1), tensor(each.var).flatten(1))
            for each in (lstm.input_moments, lstm.state_moments, lstm.cell_moments)
        )
        self.moments = [[row.clone() for row in rows] for rows in zip(*state, *cell, strict=True)]

    def norm(self, x: Tensor, mean: Tensor, var: Tensor, scale: Tensor, bias: Any) -> Tensor:
        rows = x.reshape(1, -1, x.shape[-1])
        return functional.batch_norm(rows, mean, var, scale, bias, True, self.momentum).view_as(x)

    def project(self, x: Tensor) -> Tensor:
        x = functional.dropout(x, self.rate).permute(1, 2, 0)
        projected = self.input @ torch.stack([x, x.flip(0)], 1)
        scale, bias = (self.affine[name].repeat(len(x)) for name in ("input_scale", "bias"))
        return self.norm(projected, *(each.view(-1) for each in self.input_moments), scale, bias)

    def cell(self, x: Tensor, h: Tensor, c: Tensor, moments: list[Tensor]) -> tuple[Tensor, Tensor]:
        gates = x + self.norm(self.recurrent @ h, *moments[:2], self.affine["state_scale"], None)
        forget, admit, emit, candidate = gates.chunk(4, 1)
        c = forget.sigmoid() * c + admit.sigmoid() * candidate.tanh()
        cell = self.norm(c, *moments[2:], self.affine["cell_scale"], self.affine["cell_bias"])
        return emit.sigmoid() * cell.tanh(), c

    def join(self, states: Tensor) -> Tensor:
        ahead, back = states.unbind(1)
        return functional.dropout(torch.cat([ahead, back.flip(0)], 1).permute(2, 0, 1), self.rate)

    def forward(self, x: Tensor) -> Tensor:
        h, c = (torch.zeros(2, self.recurrent.shape[2], len(x), requires_grad=True) for _ in "hc")
        states = []
        for projected, moments in zip(self.project(x).unbind(), self.moments, strict=True):
            h, c = self.cell(projected, h, c, moments)
            states.append(h)
        return self.join(torch.stack(states))


class AdaPseudo(Twin):
    regions = ("bands", "summarize", "objective")

    def __init__(self, model: Model, method: ADAPseudo) -> None:
        super().__init__()
        network, encoder = model.network, model.network.encoder
        self.method, self.config, self.hop = method, network.config, encoder.hop
        self.taper = torch.hamming_window(2 * self.hop, periodic=False)
        self.standardize = nn.BatchNorm1d(encoder.bins, momentum=0.05, affine=False)
        self.gains = nn.Parameter(tensor(encoder.bank.gains)[0])
        self.triangles = tensor(triangles(*reversed(self.gains.shape)))
        self.frames = Recurrence(encoder.recurrence)
        self.hidden, self.score = linear(encoder.hidden), linear(encoder.score)
        self.epochs = Recurrence(network.context.recurrence)
        source, target = model.heads["source_classifier"], network.classifier
        self.source = nn.ParameterList(map(parameter, (source.kernel, source.bias)))
        self.decayed = [weight for weight in self.parameters() if weight is not self.gains]
        self.target = nn.ParameterList(map(parameter, (target.kernel, target.bias)))
        self.optimizer = parts.adam(self.parameters(), method.schedule)
        self.discriminator = Discriminator(model, method)

    def compile_regions(self) -> None:
        for twin in (super(), self.frames, self.epochs):
            twin.compile_regions()

    def bands(self, spectrum: Tensor) -> Tensor:
        decibels = 10 * (spectrum.square().sum(-1) + 1e-4).log10()
        rows = self.standardize(decibels.flatten(0, 1)).view_as(decibels)
        return rows @ (self.gains.sigmoid() * self.triangles)

    def summarize(self, frames: Tensor) -> Tensor:
        return (self.score(self.hidden(frames).tanh()).softmax(1) * frames).sum(1)

    def features(self, x: Tensor) -> Tensor:
        frames = x.flatten(0, 1)[..., 0].unfold(1, 2 * self.hop, self.hop) * self.taper
        bands = self.bands(torch.view_as_real(torch.fft.rfft(frames, fft_size(self.hop))))
        return self.epochs(self.summarize(self.frames(bands)).unflatten(0, x.shape[:2]))

    def objective(self, features: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        def classify(x: Tensor, weights: nn.ParameterList) -> Tensor:
            return torch.einsum("bpd,pdc->bpc", x, weights[0]) + weights[1]

        source, labels = classify(features, self.source).chunk(2)
        target = classify(features[len(y) :], self.target).flatten(0, 1)
        pseudo = functional.cross_entropy(target, labels.detach().flatten(0, 1).softmax(1))
        decay = self.config.l2 / 2 * sum(weight.square().sum() for weight in self.decayed)
        loss = parts.cross_entropy(source, y) + decay + self.method.pseudo_weight * pseudo
        confusion = self.method.adversarial_weight * self.discriminator(features, fooled=True)
        return loss + confusion, self.discriminator(features, fooled=False)

    def step(self, batches: Batches) -> Tensor:
        features = torch.cat([self.features(batches[name]["x"]) for name in ("source", "target")])
        loss, own_loss = self.objective(features, batches["source"]["y"])
        self.discriminator.zero_grad()
        parts.descend(self.optimizer, loss + own_loss)
        self.discriminator.optimizer.step()
        return loss.detach()
