"""A twin's convolutions as plain 1-D modules, which is how the papers' authors write them.

Neither layout always wins: oneDNN reorders nothing in channels-last, and ``torch.compile`` makes
better kernels for channels-first.
"""

from torch import Tensor, nn


class _Conv(nn.Conv1d):
    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x.flatten(2))


def to_channels_first(module: nn.Module) -> None:
    """Replace each 2-D layer within ``module``. The optimiser keeps its parameters."""
    for name, layer in module.named_children():
        to_channels_first(layer)
        setattr(module, name, _flat(layer).train(layer.training) if _is_2d(layer) else layer)


def _is_2d(layer: nn.Module) -> bool:
    return isinstance(layer, nn.Conv2d | nn.BatchNorm2d | nn.MaxPool2d | nn.ConstantPad2d)


def _flat(layer: nn.Module) -> nn.Module:
    if isinstance(layer, nn.ConstantPad2d):
        return nn.ConstantPad1d(layer.padding[:2], layer.value)
    if isinstance(layer, nn.MaxPool2d):
        sizes = (layer.kernel_size, layer.stride, layer.padding or (0, 0))
        return nn.MaxPool1d(*(size[1] for size in sizes), ceil_mode=layer.ceil_mode)
    if isinstance(layer, nn.BatchNorm2d):
        flat = nn.BatchNorm1d(layer.num_features, layer.eps, layer.momentum)
        flat.running_mean, flat.running_var = layer.running_mean, layer.running_var
    else:
        sizes = (layer.kernel_size, layer.stride, layer.padding)
        flat = _Conv(layer.in_channels, layer.out_channels, *(size[1] for size in sizes))
        layer.weight.data = layer.weight.data[:, :, 0].flatten().view_as(flat.weight)
    flat.weight, flat.bias = layer.weight, layer.bias
    return flat
