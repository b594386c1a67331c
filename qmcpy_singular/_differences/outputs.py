"""The arguments `at` and `outputs`: which numbers there are, and which derivatives are asked."""

import copy
import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from qmcpy.util import ParameterError

from .._input import _checks, _containers, _labels
from .._input._checks import Floats
from .._problem._quotient import Entry

VALUE = "value"
Move = tuple[tuple[int, float], ...]  # by how much each of some numbers is moved, in their order


class Number(NamedTuple):
    """A parameter, or an element of one."""

    parameter: str
    place: tuple[int, ...]
    name: str
    label: str  # the same, by the user's own labels
    value: float
    size: float  # a first guess at the scale on which it matters


class Output(NamedTuple):
    entry: Entry
    name: str
    label: str
    aliases: tuple[str, ...]  # as it was asked for


class Parameters:
    """Those that no output names are handed to `build` just as they were given."""

    def __init__(self, at: Any, outputs: Any) -> None:
        at = _containers.flat(at)
        names = _labels.keys(at)
        if not names or _labels.is_frame(at) or not all(isinstance(name, str) for name in names):
            _checks.refuse("at", at, "a dict of the parameters by name, such as {'spot': 100}")
        self.given = dict(zip(names, _labels.entries(at), strict=True))
        if any(name.lower() == VALUE for name in names):
            fix = "As an output that could mean two things. Rename the parameter."
            _checks.refuse("at", at, f"without a parameter called {VALUE!r}", fix)
        self.asked = _check_outputs((VALUE, *names) if outputs is None else outputs, names)
        moved = dict.fromkeys(name for output in self.asked for name in output)
        self._arrays = {name: _as_numbers(name, self.given[name]) for name in moved}
        self.given |= {name: copy.deepcopy(self.given[name]) for name in moved}
        self.numbers = [number for name in moved for number in self._elements(name)]
        self.outputs = [each for output in self.asked for each in self._expanded(output)]

    def _elements(self, name: str) -> list[Number]:
        array, given, numbers = self._arrays[name], self.given[name], []
        table = None if isinstance(given, list) else _containers.read(given)
        axes = table.axes if table else [range(length) for length in array.shape]
        for place in np.ndindex(array.shape):
            labels = [axis[i] for axis, i in zip(axes, place, strict=True)]
            texts = (f"{name}[{','.join(map(str, x))}]" if place else name for x in (place, labels))
            size = abs(array[place]) or np.abs(array).max() or 1
            numbers.append(
                Number(name, place, next(texts), next(texts), float(array[place]), float(size))
            )
        return numbers

    def _expanded(self, output: tuple[str, ...]) -> list[Output]:
        numbers = self.numbers
        choices = ([k for k, x in enumerate(numbers) if x.parameter == name] for name in output)
        aliases = (str(output), str(output[::-1])) if len(output) == 2 else output
        return [
            Output(
                tuple(sorted(places)),
                _printed([numbers[k].name for k in places]),
                _printed([numbers[k].label for k in places]),
                (
                    *aliases,
                    _printed(list(output)),
                    *[numbers[k].name for k in places[:1] if not places[1:]],
                ),
            )
            for places in itertools.product(*choices)
        ]

    def require_taken_by(self, build: Callable[..., Any]) -> None:
        try:
            signature = inspect.signature(build)
        except (TypeError, ValueError):  # a built-in
            return
        known = list(signature.parameters.values())[1:]
        names = [p.name for p in known if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        if not any(p.kind is p.VAR_KEYWORD for p in known):
            for name in self.given:
                if name not in names:
                    wanted = "a parameter of build, one of " + ", ".join(map(repr, names))
                    _checks.refuse("each name in at", name, wanted)
        try:
            signature.bind(None, **self.given)
        except TypeError as error:
            _checks.refuse(
                "at", self.given, "all that build needs after the sampler", f"It is {error}."
            )

    def moved(self, move: Move) -> dict[str, Any]:
        """The keywords for `build`. Each keeps its container, and is a copy of its own."""
        arrays = {name: array.copy() for name, array in self._arrays.items()}
        for k, distance in move:
            arrays[self.numbers[k].parameter][self.numbers[k].place] += distance
        keywords = dict(self.given)
        for name, array in arrays.items():
            keywords[name] = _containers.like(keywords[name], array)
        return keywords

    def describe(self, move: Move) -> str:
        return ", ".join(
            f"{self.numbers[k].name}={self.numbers[k].value + x:.10g}" for k, x in move
        )


def _printed(names: list[str]) -> str:
    if len(names) < 2:
        return f"d/d{names[0]}" if names else VALUE
    return f"d2/d{names[0]}2" if names[0] == names[1] else f"d2/d{names[0]} d{names[1]}"


def _as_numbers(name: str, value: Any) -> Floats:
    try:
        array = _checks.array(f"at[{name!r}]", value)
    except ParameterError as error:
        raise ParameterError(f"{error} To hold it fixed, leave it out of outputs.") from None
    if not array.size:
        _checks.refuse(f"at[{name!r}]", value, "one or more numbers")
    return array


def _check_outputs(outputs: Any, names: list[str]) -> list[tuple[str, ...]]:
    def parameter(word: Any, options: list[str]) -> str:
        if isinstance(word, str) and word in options:
            return word
        found = _checks.choice("each name in outputs", word, options)
        if sum(option.lower() == found.lower() for option in options) > 1:
            _checks.refuse("each name in outputs", word, f"spelled exactly as one of {options}")
        return found

    listed = [outputs] if isinstance(outputs, str) else outputs
    if not np.iterable(listed) or isinstance(listed, set | frozenset | Mapping):
        _checks.refuse("outputs", outputs, "a list or tuple of names and pairs of names")
    asked: list[tuple[str, ...]] = []
    for output in listed:
        if not isinstance(output, tuple | list):
            word = parameter(output, [VALUE, *names])
            asked.append(() if word == VALUE else (word,))
        elif len(output) == 2:
            asked.append(tuple(parameter(word, names) for word in output))
        else:
            _checks.refuse("each of outputs", output, "a name, or a pair for a second derivative")
    if not asked or len(set(asked)) < len(asked):
        fix = "A second derivative alone is a list with one pair: [('spot', 'spot')]."
        _checks.refuse("outputs", outputs, "one or more distinct outputs", fix)
    return asked
