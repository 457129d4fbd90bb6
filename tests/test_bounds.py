from tests.odd_episodes import output_with_bounds_checks


def test_no_kernel_leaves_its_arrays_on_odd_aligners():
    output = output_with_bounds_checks()
    assert output.endswith("29\nexit 0"), output
