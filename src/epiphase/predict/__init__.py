"""What is predicted: R0, equilibria and their stability. No outcome is read from here."""


def prepare() -> None:
    """Compile the linear algebra that every model needs, or load it from the disk cache."""
    import numpy as np

    from epiphase.numerics.lu import factorise
    from epiphase.numerics.matrices import Jacobians
    from epiphase.numerics.perron import Pencil
    from epiphase.numerics.reach import reached

    index, one = np.zeros(1, np.int64), np.ones((1, 1))
    matrices = Jacobians(1, index, index, -one, one[0])
    factorise(matrices, one[0])(one)
    reached(matrices, one > 0)
    Pencil(1, index, index, one, one).radius()
