"""A contact matrix and its real powers."""

import numpy as np
import xarray as xr

from xhhh4.data.schema import locate, unit_groups
from xhhh4.errors import DataError, ModelError, listed
from xhhh4.spec.weights import Contact


def contact_shares(ds: xr.Dataset, contact: Contact) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's group, and the row-normalised matrix between the groups present."""
    group, labels = unit_groups(ds, contact.by, "the contact matrix")
    matrix = contact.matrix.transpose(f"source_{contact.by}", contact.by)
    rows, columns = (
        locate(labels, matrix.get_index(dim), f"The contact matrix, on {dim},", "group")
        for dim in matrix.dims
    )
    values = np.asarray(matrix.values, dtype=float)[np.ix_(rows, columns)]
    usable = (np.isfinite(values) & (values >= 0)).all(1) & (values.sum(1) > 0)
    if not usable.all():
        raise DataError(
            f"The contact matrix's rows {listed(np.array(labels)[~usable])} must be finite, not "
            "negative and not all zero."
        )
    return group, values / values.sum(1, keepdims=True)


class MatrixPower:
    """C^exp(x) by eigendecomposition, with negative entries set to 0."""

    def __init__(self, matrix: np.ndarray) -> None:
        values, vectors = np.linalg.eig(matrix)
        nonzero = np.abs(values) > 1e-12
        negative = nonzero & (values.real < 0) & (np.abs(values.imag) < 1e-12)
        if negative.any() or np.linalg.cond(vectors) > 1e7:
            cause = (
                f"it has the negative eigenvalue {values[negative][0].real:.3g}"
                if negative.any()
                else "it has no eigendecomposition"
            )
            raise ModelError(
                f"The contact matrix has no real power: {cause}. Use estimate_power=False, or "
                "merge groups."
            )
        self._left, self._right = vectors[:, nonzero], np.linalg.inv(vectors)[nonzero]
        self._logs = np.log(values[nonzero].astype(complex))

    def derivatives(self, log_power: float) -> np.ndarray:
        """The flattened matrix and its first two derivatives."""
        z = np.exp(log_power) * self._logs
        diagonals = np.exp(z) * np.array([np.ones_like(z), z, z * (1 + z)])
        result = ((self._left * diagonals[:, None]) @ self._right).real.reshape(3, -1)
        return result * (result[0] > 0)
