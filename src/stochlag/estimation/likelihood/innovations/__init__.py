"""The likelihood of the filter's innovations: its value, its slopes, and the tests of their whiteness."""
