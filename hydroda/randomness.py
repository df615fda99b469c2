"""Random numbers that depend on what they are for, never on what was drawn before."""

import hashlib
from collections.abc import Callable
from math import prod

import numpy as np

from hydroda.arrays import Floats

Sampler = Callable[[np.random.Generator, tuple[int, ...]], Floats]

_NUMBERS_IN_A_BLOCK = 16_384


class RandomStreams:
    """The random numbers of one method on one catchment, keyed by their purpose and their time.

    What is drawn for one purpose or step never depends on what else was drawn, so results are the
    same whatever the number of jobs, and wherever a run stops and goes on.

    Args:
        seed: The experiment's seed.
        catchment: Its id.
        method: Its name.
        origin: The record's first step, counted from 1970, so that a given date gets the same
            numbers wherever the record starts.
    """

    def __init__(self, seed: int, catchment: str, method: str, origin: int = 0) -> None:
        self._key = (seed, catchment, method)
        self.origin = origin

    def of(self, part: str) -> "RandomStreams":
        """Streams for a part of the method that must not repeat the method's own numbers."""
        seed, catchment, method = self._key
        return RandomStreams(seed, catchment, f"{method}/{part}", self.origin)

    def generator(self, purpose: str, count: int = 0) -> np.random.Generator:
        """A new generator, which always gives the same numbers for the same arguments.

        Args:
            purpose: Any word, such as `"weights"`.
            count: Tells apart several generators of one purpose.
        """
        digest = hashlib.sha256(repr((*self._key, purpose, int(count))).encode()).digest()
        return np.random.Generator(np.random.SFC64(int.from_bytes(digest[:16])))

    def draws(
        self,
        purpose: str,
        shape: tuple[int, ...],
        sampler: Sampler = np.random.Generator.standard_normal,
        held: int = 1,
    ) -> "Draws":
        """Random numbers for every step of the record.

        Args:
            purpose: Any word, such as `"observation"`.
            shape: Of one step's numbers, such as `(members,)`.
            sampler: Draws an array of a given shape from a generator. Default: standard normal.
            held: So many steps in a row share their numbers.

        Example:
            ```python
            noise = setup.streams.draws("observation", (setup.members,))
            perturbed = observed + error * noise.at(ensemble.step)
            ```
        """
        return Draws(self, purpose, shape, sampler, held)


class Draws:
    """An array of random numbers for every step, made in blocks: a generator is slow to start."""

    def __init__(
        self,
        streams: RandomStreams,
        purpose: str,
        shape: tuple[int, ...],
        sampler: Sampler,
        held: int,
    ) -> None:
        self._held = held
        self._streams, self._purpose, self._sampler = streams, purpose, sampler
        self._length = max(1, _NUMBERS_IN_A_BLOCK // max(1, prod(shape)))
        self._shape = (self._length, *shape)
        self._block: int | None = None
        self._numbers: Floats = np.empty(0)

    def over(self, start: int, stop: int) -> Floats:
        """The numbers of the steps from `start` up to `stop`, with time as the first axis."""
        counts = (self._streams.origin + np.arange(start, stop)) // self._held
        blocks, rows = np.divmod(counts, self._length)
        needed = range(blocks[0], blocks[-1] + 1)
        return np.concatenate([self._of_block(block)[rows[blocks == block]] for block in needed])

    def at(self, step: int) -> Floats:
        """The numbers of one step of the record."""
        block, row = divmod((self._streams.origin + step) // self._held, self._length)
        return (self._numbers if block == self._block else self._of_block(block))[row]

    def _of_block(self, block: int) -> Floats:
        if block != self._block:
            generator = self._streams.generator(self._purpose, block)
            self._block, self._numbers = block, self._sampler(generator, self._shape)
        return self._numbers
