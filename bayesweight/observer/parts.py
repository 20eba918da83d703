"""The two kinds of part from which an observer is composed."""

from dataclasses import dataclass
from typing import Any, ClassVar

from bayesweight.arrays import Array, Params
from bayesweight.parameters import Parameter

# Every part defined so far, by kind and name. Stored fits name their parts, and loading imports nothing.
_DEFINED: dict[tuple[type, str], type] = {}


def defined_part(kind: type, name: str) -> Any:
    return _DEFINED.get((kind, name))


@dataclass(frozen=True)
class Part:
    starts: ClassVar[int] = 2

    def __init_subclass__(cls) -> None:
        for kind in cls.__mro__[1:]:
            if Part not in kind.__bases__:
                continue
            known = defined_part(kind, cls.__name__)
            if (
                known
                and known.__module__.startswith("bayesweight.")
                and known.__module__ != cls.__module__
            ):
                raise TypeError(f"{cls.__name__} is the name of a built-in part; choose another.")
            _DEFINED[kind, cls.__name__] = cls

    def parameters(self) -> tuple[Parameter, ...]:
        """Declare the free parameters.

        Returns
        -------
        tuple of Parameter
        """
        return ()


class Prior(Part):
    """An observer's prior over p. Subclass it and write `log_density`.

    Attributes
    ----------
    starts : int
        How many starting points the optimiser tries. Raise it if there are local optima.
    """

    def log_density(self, params: Params, p: Array) -> Array:
        """Give the log prior density, up to a constant.

        Parameters
        ----------
        params : mapping
            The declared parameters in natural units, as JAX arrays.
        p : array
            Probabilities, 0 and 1 included.

        Returns
        -------
        array
            Finite values with the shape of `p`, computed with ``jax.numpy``.
        """
        raise NotImplementedError


class Encoding(Part):
    """An observer's encoding. Subclass it and write `log_resources`.

    Attributes
    ----------
    starts : int
        How many starting points the optimiser tries. Raise it if there are local optima.
    """

    def log_resources(self, params: Params, p: Array) -> Array:
        """Give the log slope of the encoding F, up to a constant.

        Parameters
        ----------
        params : mapping
            The declared parameters in natural units, as JAX arrays.
        p : array
            Probabilities, 0 and 1 included.

        Returns
        -------
        array
            Finite values with the shape of `p`, computed with ``jax.numpy``.
        """
        raise NotImplementedError
