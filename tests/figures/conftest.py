import matplotlib.pyplot as plt
import pytest
from figures.synthetic import every_verdict, write_results

from epiphase.cube.opening import open_cube


@pytest.fixture
def cube_of(tmp_path_factory):
    return lambda *study: open_cube(write_results(tmp_path_factory.mktemp("results"), *study))


@pytest.fixture(scope="session")
def mixed_results(tmp_path_factory):
    """Results on two axes with a region of each verdict. Tests must not change the cube."""
    return write_results(tmp_path_factory.mktemp("mixed"), edit=every_verdict)


@pytest.fixture
def mixed(mixed_results):
    return open_cube(mixed_results)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
