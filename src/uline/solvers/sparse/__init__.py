"""The chain of `uline.solvers.chain` with explicit sparse matrices: its plain twin, and the form that users inspect.

running, matrices, explicit       the generator by SciPy; one step as a matrix; the lap as their product
joint_counts                      the steps of two Erlang machines with very many phases
cyclic                            steps without those matrices, where the phases have cycles
embedded, operator, spectrum      the public chain; its lap without a matrix; its second eigenvalue
"""

from uline.solvers.sparse.solver import SparseSolver

__all__ = ["SparseSolver"]
