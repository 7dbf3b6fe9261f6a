"""Boot ids: 20 bits of lineage, a 23-bit count, and 20 bits of chance.

The count orders the boots of one lineage. A node that lost its state starts a new lineage, and one restored from an
image repeats a count but not the chance bits, so neither has new reports taken for old ones.
"""

_CHANCE_BITS = 20
_COUNT_BITS = 23


def next_boot(previous: int | None, random_bits: int) -> int:
    """The id that follows `previous`, made with at least 40 random bits."""
    chance = random_bits % (1 << _CHANCE_BITS)
    if previous is None or start_count(previous) == (1 << _COUNT_BITS) - 1:
        new_lineage = (random_bits >> _CHANCE_BITS) % (1 << _CHANCE_BITS)
        previous = new_lineage << (_COUNT_BITS + _CHANCE_BITS)
    return ((previous >> _CHANCE_BITS) + 1) << _CHANCE_BITS | chance


def start_count(boot: int) -> int:
    """How many starts its state directory had counted. A read-only or restored card repeats a count."""
    return (boot >> _CHANCE_BITS) % (1 << _COUNT_BITS)


def lineage(boot: int) -> int:
    """What the boots from one state directory share."""
    return boot >> (_COUNT_BITS + _CHANCE_BITS)
