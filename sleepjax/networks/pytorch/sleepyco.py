"""The names of gist-ailab/SleePyCo."""

from typing import Any

from sleepjax.networks.pytorch.entries import Entries, Entry, affine, conv_norm, norm

UNUSED = r"classifier\.(transformer_layer\..*|pos_encoding\.pe)"


def encoder(trunk: Any) -> Entries:
    for number, stage in enumerate(trunk.stages):
        # Every stage but the first opens with its pooling.
        name, index = (f"feature.layer{number}", 1) if number else ("feature.init_layer", 0)
        for block in stage.blocks:
            yield from conv_norm(name, index, block)
            index += 2
            if block.gate is not None:
                yield from affine(f"{name}.{index}.mlp.1", block.gate.layers[0])
                yield from affine(f"{name}.{index}.mlp.3", block.gate.layers[1])
                index += 1
            yield Entry(f"{name}.{index}.weight", block.slope)
            index += 1


def rest(context: Any, classifier: Any) -> Entries:
    for level, lateral in enumerate(context.laterals, 3):
        yield from affine(f"feature.conv_c{level}", lateral, pointwise=True)
    yield from affine("classifier.pos_encoding.fc", context.embed)
    yield Entry("classifier.pos_encoding.act_fn.weight", context.slope)
    for number, layer in enumerate(context.layers):
        name = f"classifier.transformer.layers.{number}"
        yield Entry(f"{name}.self_attn.in_proj_weight", layer.project.kernel)
        yield Entry(f"{name}.self_attn.in_proj_bias", layer.project.bias)
        yield from affine(f"{name}.self_attn.out_proj", layer.merge)
        yield from affine(f"{name}.linear1", layer.expand)
        yield from affine(f"{name}.linear2", layer.contract)
        yield from norm(f"{name}.norm1", layer.attention_norm)
        yield from norm(f"{name}.norm2", layer.feed_norm)
    yield from affine("classifier.w_ha", context.summary.hidden)
    yield from affine("classifier.w_at", context.summary.score)
    yield from affine("classifier.fc", classifier.linear)
