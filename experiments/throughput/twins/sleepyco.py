"""SleePyCo: the MSMS step, the sequence step, and staging."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from experiments.throughput.twins import parts
from experiments.throughput.twins.parts import Batches, Twin, linear, parameter, tensor
from sleepjax.data.front_end import TYPICAL_UV
from sleepjax.losses.stein import LEAST_RIDGE
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.generalize.msms import MSMS
from sleepjax.methods.state import Model
from sleepjax.networks.base import Network
from sleepjax.networks.layers.block import Pool
from sleepjax.networks.layers.transformer import TransformerLayer, sinusoids

_WINDOWS_AT_ONCE = 4
"""For staging, as in sleepjax. One or two are no faster."""


class Trunk(nn.Module):
    def __init__(self, network: Network, epochs: int, frozen: bool) -> None:
        super().__init__()
        length, self.stages, self.steps = epochs * network.spec.shape[0], nn.ModuleList(), []
        for stage, size in zip(
            network.encoder.stages, (0, 0, 0, *network.encoder.pools), strict=True
        ):
            pool = parts.max_pool(Pool(size, size, "same", 0.0), length) if size else []
            length = -(-length // (size or 1))
            self.stages.append(
                nn.Sequential(*pool, parts.conv_blocks(stage.blocks, length, frozen))
            )
            length = stage.length(length)
            self.steps.append(length)
        self.requires_grad_(not frozen)

    def forward(self, x: Tensor) -> list[Tensor]:
        maps = [parts.image(x)]
        for stage in self.stages:
            maps.append(stage(maps[-1]))
        return maps[3:]


class Contrastive(Twin):
    def __init__(self, model: Model, method: MSMS) -> None:
        super().__init__()
        self.method, self.spec = method, model.network.spec
        self.trunk = Trunk(model.network, 1, frozen=False)
        self.head = parts.mlp(model.heads["project_256"])
        self.optimizer = parts.adam(self.parameters(), method.encoder)

    def step(self, batches: Batches) -> Tensor:
        x, y = (batches["epochs"][name][:, 0].repeat_interleave(2, 0) for name in ("x", "y"))
        if changes := self.method.augmentation:
            microvolt = 1 / TYPICAL_UV if self.spec.normalized else 1.0
            x = _augment(x[..., 0], changes, self.spec.sfreq, microvolt)[..., None]
        return super().step({"views": {"x": x, "y": y}})

    def loss(self, batches: Batches) -> Tensor:
        y, total = batches["views"]["y"], 0
        same = y[:, None] == y
        positives = same & ~torch.eye(len(y), dtype=torch.bool)
        for level in self.trunk(batches["views"]["x"])[1:]:
            z = functional.normalize(self.head(parts.time_mean(level)))
            similarity = z @ z.T / self.method.temperature
            pull = (similarity * positives).sum(1) / positives.sum(1)
            push = similarity.masked_fill(same, -1e9).logsumexp(1)
            groups = z.unflatten(0, (self.method.subjects, -1))
            entropy = -(_stein_score(groups.detach(), self.method.ridge) * groups).sum(2).mean(1)
            total = total + (push - pull).mean() - self.method.alpha * entropy.sum()
        return total


def _stein_score(z: Tensor, ridge: float) -> Tensor:
    similarity = z @ z.mT
    width = (1 - similarity.flatten(1).median(1).values).clamp(min=0.1)[:, None, None]
    kernel = (similarity / width).exp()
    gradients = z * kernel.sum(2, keepdim=True) / width
    raised = (LEAST_RIDGE * (1 / width).exp()).clamp(min=ridge)
    return -torch.linalg.solve(kernel + raised * torch.eye(z.shape[1]), gradients)


def _augment(x: Tensor, changes: Augmentation, sfreq: float, microvolt: float) -> Tensor:
    """The six changes, on the whole batch at once."""
    (n, samples), reach = x.shape, round(changes.shift_s * sfreq)
    hit, size, place = (
        torch.rand(6, n, 1) < changes.probability,
        torch.rand(6, n, 1),
        torch.rand(n, 1),
    )
    time = torch.arange(samples)
    low, high = changes.scale
    x = x * torch.where(hit[0], low + size[0] * (high - low), 1)
    delay = hit[1] * torch.randint(-reach, reach + 1, (n, 1))
    x = functional.pad(x, (reach, reach)).gather(1, time + reach - delay)
    x = x + hit[2] * (2 * size[2] - 1) * changes.offset_uv * microvolt
    blank = hit[3] * size[3] * changes.blank_s * sfreq
    start = place * (samples - blank)
    x = x.masked_fill((time >= start) & (time < start + blank), 0)
    x = x + hit[4] * size[4] * changes.noise_uv * microvolt * torch.randn_like(x)
    low, high = changes.notch_hz
    length, gain = samples + round(2 * sfreq), 1 / (1 + math.tan(2 * math.pi / sfreq))
    z = torch.exp(-2j * math.pi * torch.fft.rfftfreq(length))
    middle = -2 * gain * torch.cos(2 * math.pi * (low + size[5] * (high - low)) / sfreq) * z
    response = (gain * (1 + z * z) + middle) / (1 + (2 * gain - 1) * z * z + middle)
    notched = torch.fft.irfft(torch.fft.rfft(x, length) * response, length)[:, :samples]
    return torch.where(hit[5], notched, x)


class Layer(nn.Module):
    """A post-norm transformer layer on PyTorch's fused attention."""

    def __init__(self, layer: TransformerLayer) -> None:
        super().__init__()
        self.heads, self.norms = layer.heads, nn.ModuleList()
        self.project, self.merge = linear(layer.project), linear(layer.merge)
        self.feed = nn.Sequential(linear(layer.expand), nn.ReLU(), linear(layer.contract))
        for norm in (layer.attention_norm, layer.feed_norm):
            self.norms.append(nn.LayerNorm(norm.scale.shape))
            self.norms[-1].weight, self.norms[-1].bias = parameter(norm.scale), parameter(norm.bias)

    def forward(self, x: Tensor) -> Tensor:
        query, key, value = self.project(x).unflatten(2, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        mixed = functional.scaled_dot_product_attention(query, key, value)
        x = self.norms[0](x + self.merge(mixed.transpose(1, 2).flatten(2)))
        return self.norms[1](x + self.feed(x))


class Sequence(Twin):
    def __init__(self, model: Model, method: MSMS) -> None:
        super().__init__()
        network, context = model.network, model.network.context
        self.window, self.trunk = network.window, Trunk(network, network.window, frozen=True)
        self.laterals = nn.ModuleList(map(linear, context.laterals))
        self.embed = nn.Sequential(
            linear(context.embed), nn.PReLU(init=tensor(context.slope).item())
        )
        self.layers = nn.Sequential(*map(Layer, context.layers))
        self.hidden, self.score = linear(context.summary.hidden), linear(context.summary.score)
        self.classifier = linear(network.classifier.linear)
        hops = [(steps, self.trunk.steps[2] // steps) for steps in self.trunk.steps[2:]]
        self.codes = [
            tensor(sinusoids(range(hop // 2, steps * hop, hop), network.config.dim))
            for steps, hop in hops
        ]
        trained = [weight for weight in self.parameters() if weight.requires_grad]
        self.optimizer = parts.adam(trained, method.sequence)

    def votes(self, windows: Tensor) -> Tensor:
        """The (levels, b, classes) logits of (b, l, time, channels) windows."""
        readings, maps = [], self.trunk(windows.flatten(1, 2))
        for level, lateral, codes in zip(maps, self.laterals, self.codes, strict=True):
            x = self.hidden(self.layers(self.embed(lateral(parts.tokens(level))) + codes)).tanh()
            readings.append((self.score(x).softmax(1) * x).sum(1))
        return self.classifier(torch.stack(readings))

    def loss(self, batches: Batches) -> Tensor:
        votes, y = self.votes(batches["windows"]["x"]), batches["windows"]["y"][:, -1]
        return len(votes) * parts.cross_entropy(votes, y.repeat(len(votes)))


class Staging(Sequence):
    """Its step returns the logits of a night."""

    regions = ("votes",)

    def compile_regions(self) -> None:
        self.eval().requires_grad_(False)
        super().compile_regions(freezing=True)

    @torch.no_grad()
    def step(self, batches: Batches) -> Tensor:
        x = batches["night"]["x"]
        rows = (torch.arange(len(x))[:, None] + torch.arange(1 - self.window, 1)).clamp(min=0)
        return torch.cat([self.votes(x[some]).sum(0) for some in rows.split(_WINDOWS_AT_ONCE)])
