import numpy as np

from pipeline.sources.cities import cities_at


def test_a_point_is_named_after_its_city_and_not_its_suburb_or_a_neighbour_abroad():
    points = {
        "Los Angeles, CA": (-118.20, 34.01),  # Commerce
        "Atlanta, GA": (-84.66, 33.82),  # Austell
        "Worcester, MA": (-71.79, 42.26),
        "El Paso, TX": (-106.48, 31.77),
        "Toronto, Canada": (-79.48, 43.82),
    }
    nowhere = [(-40.0, 30.0), (np.nan, np.nan)]
    assert cities_at(np.array([*points.values(), *nowhere])) == [*points, None, None]
