"""The names of emadeldeen24/ADAST's modules, each under a prefix of its own."""

from typing import Any

from sleepjax.networks.pytorch.entries import Entries, affine, conv_norm

# Without the add-on, a network takes the target's attention and the first classifier.
UNUSED = r"(discriminator|source_attention|classifier_2|target_attention\.value_conv)\..*"


def encoder(stack: Any) -> Entries:
    for number, block in enumerate(stack.stack.blocks, 1):
        yield from conv_norm(f"extractor.conv_block{number}_shared.conv_block{number}", 0, block)


def rest(context: Any, classifier: Any) -> Entries:
    both = context.time_attention
    source, target = getattr(both, "source", None), getattr(both, "target", both)
    for name, attention in (("source_attention", source), ("target_attention", target)):
        if attention is not None:
            yield from affine(f"{name}.query_conv", attention.query, pointwise=True)
            yield from affine(f"{name}.key_conv", attention.key, pointwise=True)
    heads = classifier.heads if hasattr(classifier, "heads") else [classifier.linear]
    for number, head in enumerate(heads, 1):
        yield from affine(f"classifier_{number}.logits", head)
