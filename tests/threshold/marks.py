import pytest

#: For samples that are kept small so that a plain form can check them.
few_clusters = pytest.mark.filterwarnings(r"ignore:There are only \d+ clusters")
