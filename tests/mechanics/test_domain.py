"""What depends on the number of dimensions."""

import pytest

from stochlag import StochlagError
from stochlag.mechanics.domain import LINE, PARTICLES, PLANE


@pytest.mark.parametrize(("domain", "slopes"), [(PARTICLES, ""), (LINE, "u_x u_xx"), (PLANE, "u_x u_y u_xx u_xy u_yy")])
def test_each_slope_is_listed_once(domain, slopes):
    assert list(map(str, domain.slopes_of_order("u", 1, 2))) == slopes.split()


@pytest.mark.parametrize(("domain", "boundary"), [(LINE, "ends"), (PLANE, "edges")])
def test_a_refusal_names_the_fields_own_boundary(domain, boundary):
    with pytest.raises(StochlagError, match=f"a field has no backbone, since that depends on how its {boundary} are"):
        domain.require_a_rest_position("backbone")
