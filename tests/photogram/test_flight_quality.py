import numpy as np

from photogram.planning.quality import _beside


def test_the_next_strip_is_the_neighbour_even_if_it_stops_just_short():
    centres = np.array(
        [(east, north, 100) for north, end in ((0, 100), (40, 99), (80, 101)) for east in np.linspace(0, end, 5)]
    )
    assert _beside(4, 0, centres, np.arange(15).reshape(3, 5), [np.array([1.0, 0])] * 3) == [1]
