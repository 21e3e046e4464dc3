"""Checking stored values by computing their paths again."""

import functools
import threading

import numpy as np

from openend.errors import InputError
from openend.execution.store.description import Description
from openend.execution.study import OtherMethodError, Study, is_computable
from openend.kernels.random import normals

_COMPUTING = threading.Lock()  # A user's function may not be safe in threads.


class Recomputer:
    """Computes a store's paths again. An answer is None if that cannot be done here.

    It cannot without a user's functions, or if NumPy's random numbers or our method have changed.
    """

    def __init__(self, described: Description, study: Study) -> None:
        self._described, self._study = described, study

    @functools.cached_property
    def has_same_stream(self) -> bool:
        """Whether NumPy draws the random numbers with which the store was begun."""
        return self._described.attributes["random_stream"] == normals.fingerprint()

    def check_stream(self) -> None:
        """Refuse to go on with other random numbers."""
        if not self.has_same_stream:
            began_with = self._described.attributes["versions"]["numpy"]
            raise InputError(
                f"NumPy's random stream has changed since {self._described.directory.path} was "
                f"begun with NumPy {began_with} (this is {np.__version__}), so new paths would "
                "not belong with the old; install that version to resume, or choose another "
                "directory"
            )

    def gives(self, first: int, values: np.ndarray) -> bool | None:
        """Tell whether the study gives these values from path `first` on."""
        if not (is_computable(self._study) and self.has_same_stream):
            return None
        try:
            with _COMPUTING:
                again = self._study.compute(first, first + len(values)).astype(values.dtype)
        except OtherMethodError:
            return None
        return np.allclose(again, values, rtol=8 * np.finfo(values.dtype).eps + 1e-9, atol=0)

    def gives_ends(self, first: int, values: np.ndarray) -> bool | None:
        """Do as `gives`, but for the first and the last path alone if those prove enough.

        Real numbers never agree by chance. Whole numbers do, so those are all computed.
        """
        if (values == np.round(values)).all():
            return self.gives(first, values)
        last = first + len(values) - 1
        return self.gives(first, values[:1]) and self.gives(last, values[-1:])
