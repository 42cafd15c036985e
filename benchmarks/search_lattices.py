"""Search for the simulator's Korobov multipliers, and print the table for solvers/simulation/lattice.py.

    python benchmarks/search_lattices.py

A run's result depends on each set u of its draws through one term of its ANOVA decomposition. Under a random shift,
the variance of the lattice's mean is then

    Σ over u of  γ_u × (1 / N) Σ over i of  Π over j in u of  ω(i z_j / N),

if the terms' Fourier coefficients fall as 1 / k, as those of a jump or of a tail do. Here ω(x) = 6 B₂(x) is the
Bernoulli polynomial with ω(0) = 1, and γ_u is the term's variance. A line forgets its past, so the weights are taken as

    γ_u = g^(number of draws in u) × r^(distance from the first of them to the last).

With g = 1 - r, the terms of each order weigh the same in all.
The weights are the same at every place in the run, as are Korobov's z_j = a^j. So the sum over all u obeys a recursion
along the orbit i, i a, i a², ..., and a multiplier is judged in O(N) steps.
"""

import math

import numba

SIZES = range(3, 19)  # log₂ N
# 1 / (1 - r), in draws: a worker's few machines, and a round or two of a whole cell. Each alone now and then picks a
# multiplier that is ten times worse on some factory cell, so the product of the two variances is made least.
REACHES = (4.0, 25.0)


@numba.njit
def merit(multiplier, log_points, reach):
    """The variance above for one draw as the last of u. The multiplier is 5 mod 8.

    Its powers and their negatives are then all the odd numbers. So the points i = 2^v × odd are one orbit and its
    mirror image for each v, on which ω is the same.
    """
    decay, weight, total = 1 - 1 / reach, 1 / reach, 0.0
    for level in range(log_points + 1):
        size = 1 << level
        points = max(size // 2, 1)
        orbit = max(size // 4, 1)
        earlier, point = 0.0, 1  # Σ over the u that end before this draw, each decayed up to it
        for step in range(-int(40 * reach), orbit):  # the first steps only let the recursion forget its start
            x = (point & (size - 1)) / size
            ending_here = weight * (6 * x * (x - 1) + 1) * (1 + earlier)
            if step >= 0:
                total += ending_here * points / orbit
            earlier = decay * (earlier + ending_here)
            point = point * multiplier & (size - 1)
    return total / 2**log_points


def best_multiplier(log_points):
    """Of all that are 5 mod 8. Those that are 3 mod 8 are their mirror images, and the others have shorter periods."""
    candidates = range(5, 2**log_points, 8)
    return min(candidates, key=lambda each: math.prod(merit(each, log_points, reach) for reach in REACHES))


if __name__ == "__main__":
    print("MULTIPLIERS =", {size: best_multiplier(size) for size in SIZES})
