"""Each kind of measurement and condition as equations, and how reliable they are."""
