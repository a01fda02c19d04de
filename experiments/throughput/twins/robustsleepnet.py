"""RobustSleepNet's ensemble on one channel, with the savings that sleepjax makes too."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from experiments.throughput.twins.parts import linear, tensor
from sleepjax.networks import Network
from sleepjax.networks.layers.gru import BiGRU


def gru(layer: BiGRU, copies: int = 1) -> nn.GRU:
    """PyTorch's fused GRU. An input of several equal ``copies`` is read once."""
    kernel = tensor(layer.input.kernel).unflatten(0, (copies, -1)).sum(0)
    twin = nn.GRU(len(kernel), layer.recurrent.shape[1], batch_first=True, bidirectional=True)
    for d, ending in enumerate(("l0", "l0_reverse")):
        arrays = {
            "weight_ih": kernel.chunk(2, 1)[d].T,
            "bias_ih": tensor(layer.input.bias).chunk(2)[d],
            "weight_hh": tensor(layer.recurrent)[d].T,
            "bias_hh": tensor(layer.state_bias)[d, 0],
        }
        for name, array in arrays.items():
            getattr(twin, f"{name}_{ending}").data.copy_(array)
    return twin


class Member(nn.Module):
    """From standardised spectrograms (windows, epochs, frames, bins) to logits."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        frames, context = network.encoder, network.context
        self.filters, self.reduce = linear(frames.filters), linear(frames.reduce)
        self.frames = gru(frames.gru, len(frames.heads))
        self.hidden, self.score = linear(frames.pooling.hidden), linear(frames.pooling.score)
        self.grus = nn.ModuleList(map(gru, context.grus))
        self.shortcuts = nn.ModuleList(map(linear, context.shortcuts))
        self.classifier = linear(network.classifier.linear)

    def forward(self, spectra: Tensor) -> Tensor:
        x = self.reduce(self.frames(self.filters(spectra.flatten(0, 1)))[0])
        x = (self.score(self.hidden(x).tanh()).softmax(1) * x).sum(1)
        x = x.unflatten(0, spectra.shape[:2])
        for recurrence, shortcut in zip(self.grus, self.shortcuts, strict=True):
            x = (recurrence(x)[0] + shortcut(x)) / 2
        return self.classifier(x)


@torch.inference_mode()
def stage(members: Sequence[nn.Module], x: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Probabilities for the epochs ``x`` (n, 1800), read in the windows ``rows``, ``size`` a call.

    Each epoch's spectrogram is computed once, and each window's standardised once for all members.
    """
    taper = torch.hann_window(128, periodic=False)
    frames = torch.from_numpy(x).clamp(-20, 20).unfold(1, 128, 60) * (taper / taper.sum() / 20)
    logs = torch.view_as_real(torch.fft.rfft(frames)).square().sum(-1).clamp_min(1e-20).log10()
    windows, total = torch.from_numpy(rows), torch.zeros(len(x), len(members), 5)
    for some in windows.split(size):
        spread, mean = torch.std_mean(logs[some], (1, 2), keepdim=True)
        spectra = (logs[some] - mean) / spread
        logits = torch.stack([member(spectra) for member in members], 2)
        total.index_add_(0, some.flatten(), logits.flatten(0, 1))
    return (total / torch.bincount(windows.flatten())[:, None, None]).softmax(-1).mean(1).numpy()
