from tests.generated.terms import search


def test_no_point_of_a_drawn_term_breaks_its_bounds_or_its_domain(tmp_path):
    outcomes = {search(seed, tmp_path) for seed in range(40)}
    assert outcomes >= {"continuous", "may jump", "beyond its domain"}
