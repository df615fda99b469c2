import numpy as np

from hydroda.optimisation.evolution import ANTS, GENETIC, genetic_share


def test_the_maker_of_the_better_points_gets_more_offspring_but_never_all():
    algorithms = np.repeat([GENETIC, ANTS], 50)
    assert (genetic_share(algorithms), genetic_share(algorithms[::-1])) == (0.9, 0.1)
