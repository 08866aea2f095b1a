"""estat: the tests of a fit's assumptions."""
