"""Where in a sequence something happens, in words for an error."""

from collections.abc import Callable

from ddlab._units import format_quantity
from ddlab.sequences.loops import Leaf, Loop, leaves


def before(root: Loop[Leaf], wanted: Leaf) -> Loop[Leaf]:
    """All that plays before a leaf does for the first time."""
    for number, child in enumerate(root.children):
        if child is wanted:
            return Loop(root.children[:number])
        if isinstance(child, Loop) and wanted in leaves(child):
            return Loop((*root.children[:number], before(child, wanted)))
    return Loop(())


def place_after(played: Loop[Leaf], is_trigger: Callable[[Leaf], bool], rate: float) -> str:
    """Such as "20 µs into shot 3", for what comes after `played`."""

    def since_trigger(node: Leaf | Loop[Leaf]) -> tuple[int, bool]:
        if not isinstance(node, Loop):
            return node.length, is_trigger(node)
        samples = 0
        for child in node.children[::-1]:
            length, found = since_trigger(child)
            samples += length
            if found:
                return samples, True
        return node.length, False

    shots = sum(times for leaf, times in played.plays.items() if is_trigger(leaf))
    samples, _ = since_trigger(played)
    when = f"{format_quantity(samples / rate, 's')} into" if samples else "at the start of"
    return f"{when} {f'shot {shots:,}' if shots > 1 else 'the shot'}"


def place_of(root: Loop[Leaf], leaf: Leaf, is_trigger: Callable[[Leaf], bool], rate: float) -> str:
    return place_after(before(root, leaf), is_trigger, rate)
