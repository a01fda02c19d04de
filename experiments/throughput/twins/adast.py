"""The ADAST step of the second round, and the discriminator of both adversarial methods."""

import dataclasses

import torch
from torch import Tensor, nn
from torch.nn import functional

from experiments.throughput.twins import parts
from experiments.throughput.twins.parts import Batches, Twin, linear, parameter
from sleepjax.methods.adapt.adast import ADAST
from sleepjax.methods.adapt.adversarial import Adversarial
from sleepjax.methods.state import Model
from sleepjax.networks.layers.self_attention import SelfAttention


class Discriminator(nn.Module):
    """One perceptron, or one for each position, with its optimiser."""

    def __init__(self, model: Model, method: Adversarial) -> None:
        super().__init__()
        head, own = model.heads["discriminator"], method.discriminator
        self.kernels = nn.ParameterList(map(parameter, head.kernels))
        self.biases = nn.ParameterList(map(parameter, head.biases))
        schedule = dataclasses.replace(
            method.schedule, learning_rate=own.learning_rate, weight_decay=own.weight_decay
        )
        self.optimizer = parts.adam(self.parameters(), schedule)

    def forward(self, features: Tensor, fooled: bool) -> Tensor:
        """Its own loss on (source and target, positions, d), or else the network's."""
        x = (features if fooled else features.detach()).transpose(0, 1)
        for i, weights in enumerate(zip(self.biases, self.kernels, strict=True)):
            bias, kernel = (weight.detach() if fooled else weight for weight in weights)
            x = torch.baddbmm(bias, x.relu() if i else x, kernel)
        is_source = torch.arange(len(features))[:, None] < len(features) // 2
        return functional.binary_cross_entropy_with_logits(
            x, (is_source ^ fooled).expand_as(x) * 1.0
        )


class Attention(nn.Module):
    def __init__(self, layer: SelfAttention) -> None:
        super().__init__()
        self.query, self.key = linear(layer.query), linear(layer.key)

    def forward(self, x: Tensor) -> Tensor:
        weights = (self.key(x) @ self.query(x).mT).softmax(1)
        return (x.mT @ weights).flatten(1)


class Adast(Twin):
    regions = ("features", "objective")

    def __init__(self, model: Model, method: ADAST) -> None:
        super().__init__()
        network, both = model.network, model.network.context.time_attention
        self.method = method
        self.encoder = parts.conv_blocks(network.encoder.stack.blocks, network.spec.shape[0])
        self.attentions = nn.ModuleList([Attention(both.source), Attention(both.target)])
        self.classifiers = nn.ModuleList(map(linear, network.classifier.heads))
        rate = method.later_rate * method.schedule.learning_rate
        schedule = dataclasses.replace(method.schedule, learning_rate=rate)
        self.optimizer = parts.adam(self.parameters(), schedule)
        self.discriminator = Discriminator(model, method)

    def features(self, batches: Batches) -> Tensor:
        maps = (self.encoder(parts.image(batches[name]["x"])) for name in ("source", "target"))
        pairs = zip(self.attentions, maps, strict=True)
        return torch.cat([attention(parts.tokens(x)) for attention, x in pairs])[:, None]

    def objective(self, features: Tensor, batches: Batches) -> Tensor:
        method, (first, second) = self.method, self.classifiers
        loss = method.adversarial_weight * self.discriminator(features, fooled=True)
        for classifier in self.classifiers:
            source, target = classifier(features).chunk(2)
            fit = parts.cross_entropy(source, batches["source"]["y"])
            pseudo = parts.cross_entropy(target, batches["target"]["pseudo"].argmax(-1))
            loss = loss + method.later_source_weight * fit + method.pseudo_weight * pseudo
        return loss + method.similarity_weight * (first.weight.T @ second.weight).abs().sum()

    def loss(self, batches: Batches) -> Tensor:
        features = self.features(batches)
        parts.descend(self.discriminator.optimizer, self.discriminator(features, fooled=False))
        return self.objective(features, batches)
