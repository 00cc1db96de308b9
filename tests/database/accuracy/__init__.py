"""Links, homogenising and position errors in runs, judged by where the nodes end up."""
