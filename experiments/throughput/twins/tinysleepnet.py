"""SF-UIDA's teacher step on TinySleepNet."""

import copy

import torch
from torch import Tensor, nn
from torch.nn import functional

from experiments.throughput.twins import parts
from experiments.throughput.twins.parts import Batches, Twin, linear, parameter, tensor
from sleepjax.methods.personalize.sf_uida import SFUIDA
from sleepjax.methods.state import Model
from sleepjax.networks.base import Network


class TinySleepNet(nn.Module):
    """``nn.LSTM`` has no peepholes, so the cell is written out, with its input product lifted."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        encoder, lstm, samples = network.encoder, network.context.lstm, network.spec.shape[0]
        self.encoder = nn.Sequential(
            parts.conv_blocks(encoder.stack.blocks, samples),
            *parts.max_pool(encoder.pool, encoder.stack.length(samples)),
        )
        self.before, self.after = map(nn.Dropout, network.context.rates)
        self.input, self.classifier = linear(lstm.inputs[0]), linear(network.classifier.linear)
        self.recurrent = nn.Parameter(tensor(lstm.recurrent)[0])
        self.peepholes = parameter(lstm.peepholes[:, 0])

    def forward(self, x: Tensor) -> Tensor:
        vectors = parts.tokens(self.encoder(parts.image(x))).reshape(*x.shape[:2], -1)
        h = c = x.new_zeros(len(x), len(self.recurrent))
        states, peepholes = [], self.peepholes.unbind()
        for projected in self.input(self.before(vectors)).unbind(1):
            forget, admit, emit, candidate = projected.addmm(h, self.recurrent).chunk(4, 1)
            forget, admit = forget.addcmul(peepholes[0], c), admit.addcmul(peepholes[1], c)
            c = forget.sigmoid() * c + admit.sigmoid() * candidate.tanh()
            h = emit.addcmul(peepholes[2], c).sigmoid() * c.tanh()
            states.append(h)
        return self.classifier(self.after(torch.stack(states, 1)))


class Teacher(Twin):
    def __init__(self, model: Model, method: SFUIDA) -> None:
        super().__init__()
        self.method, self.student = method, TinySleepNet(model.network)
        self.teacher = copy.deepcopy(self.student).requires_grad_(False)
        for module in self.teacher.modules():
            module.training = not isinstance(module, nn.Dropout)
        self.weights = torch.tensor(model.network.classifier.class_weights)
        self.optimizer = parts.adam(self.student.parameters(), method.pseudo_labels)

    def loss(self, batches: Batches) -> Tensor:
        x, method = batches["sequences"]["x"], self.method
        top, y = functional.softmax(self.teacher(x), -1).max(-1)
        whole = (top >= method.confidence).float().mean(1, keepdim=True) >= method.confident_share
        trusted = torch.where(whole.any(), whole, top > method.fallback_confidence)
        return parts.cross_entropy(self.student(x), y.where(trusted, -1), self.weights)

    def step(self, batches: Batches) -> Tensor:
        loss = super().step(batches)
        follow = torch.optim.swa_utils.get_ema_multi_avg_fn(self.method.teacher_decay)
        follow(list(self.teacher.parameters()), list(self.student.parameters()), None)
        return loss
