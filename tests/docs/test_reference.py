from tests.docs.reference import PAGE, page


def test_the_python_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run `make schemas`"
