"""The shift field: a trend plus least-squares collocation, fitted to shifts at scattered points.

Arrays only, and no database. Inside this folder a shift is a complex number, east + i·north. Both
axes then share one real covariance matrix, and a similarity is a linear function.
"""
